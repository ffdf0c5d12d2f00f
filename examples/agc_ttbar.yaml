# The top-pair analysis of the IRIS-HEP Analysis Grand Challenge, on CMS Open Data of 2015 in
# NanoAOD format. github.com/iris-hep/analysis-grand-challenge lists the files. Put them in the
# folders below, or give their addresses. Then:
#
#   zgollum check agc_ttbar.yaml
#   zgollum train agc_ttbar.yaml -o agc.zg
#   zgollum fit agc.zg --asimov

luminosity: 3378   # in 1/pb, for cross sections in pb

experiment: {style: CMS, label: CMS Open Data, energy: 13, luminosity: 3.4}
labels:
  ht: {label: '$H_T$', unit: GeV}
  m_bjj: {label: '$m_{bjj}$', unit: GeV}

# As in the challenge, all events of a sample have the same weight.
processes:
  ttbar: {files: agc/ttbar/*.root, tree: Events, cross_section: 729.84, label: '$t\bar{t}$'}
  wjets: {files: agc/wjets/*.root, tree: Events, cross_section: 15487.164, label: W + jets}
  single_top_s: {files: agc/single_top_s/*.root, tree: Events, cross_section: 3.2944, label: s-channel}
  single_top_t: {files: agc/single_top_t/*.root, tree: Events, cross_section: 234.794, label: t-channel}
  single_top_tw: {files: agc/single_top_tw/*.root, tree: Events, cross_section: 75.842, label: tW}

define:
  electrons: >-
    (Electron_pt > 30) & (abs(Electron_eta) < 2.1) & (Electron_cutBased == 4)
    & (Electron_sip3d < 4)
  muons: >-
    (Muon_pt > 30) & (abs(Muon_eta) < 2.1) & Muon_tightId & (Muon_sip3d < 4)
    & (Muon_pfRelIso04_all < 0.15)
  # The third bit of the identification is the tight one with a lepton veto.
  good: (Jet_pt > 30) & (abs(Jet_eta) < 2.4) & ((Jet_jetId & 4) != 0)
  jets: p4(Jet_pt, Jet_eta, Jet_phi, Jet_mass)[good]
  tagged: Jet_btagCSVV2[good] > 0.5
  ht: sum(pt(jets))
  # The hadronic top quark is the triplet of the highest pt among those with a tagged jet.
  trijets: combinations(jets, 3)[combinations(tagged, 3) >= 1]
  m_bjj: mass(trijets[argmax(pt(trijets))])

select: (count(electrons) + count(muons) == 1) & (count(jets) >= 4)

# For an unbinned signal region, write kind: unbinned and features: [m_bjj, ht, count(jets)].
regions:
  4j1b:
    label: One b-tagged jet
    kind: binned
    select: count(tagged) == 1
    observable: ht
    bins: {count: 11, low: 110, high: 550}
    overflow: true
  4j2b:
    label: Two or more b-tagged jets
    kind: binned
    select: count(tagged) >= 2
    observable: m_bjj
    bins: {count: 11, low: 110, high: 550}
    overflow: true

parameters:
  ttbar_norm: {kind: poi, processes: [ttbar], bounds: [0, 10], label: '$\mu_{t\bar{t}}$'}
  lumi: {kind: lognormal, size: 0.03}
  jet_scale: {kind: shape, shift: {Jet_pt: Jet_pt * (1 + 0.03 * jet_scale)}}
  # Each jet has its own random number. The challenge mirrors this variation.
  jet_resolution:
    kind: shape
    shift: {Jet_pt: Jet_pt * (1 + 0.05 * jet_resolution * normal(0))}
    base_points: [1]
    symmetrise: linear
  # One nuisance for each of the four leading jets: 7.5 % at 50 GeV, growing with its pt.
  btag:
    kind: shape
    each: [0, 1, 2, 3]
    weights:
      1: nominal_weight * (1 + 0.075 * pt(jets)[{}] / 50)
      -1: nominal_weight * (1 - 0.075 * pt(jets)[{}] / 50)
  wjets_scale: {kind: lognormal, size: {up: 0.025, down: -0.025}, processes: [wjets]}
  ttbar_scale:
    kind: shape
    processes: [ttbar]
    files: {1: agc/ttbar_scaleup/*.root, -1: agc/ttbar_scaledown/*.root}
  matrix_element: {kind: shape, processes: [ttbar], files: {1: agc/ttbar_me/*.root}, symmetrise: linear}
  parton_shower: {kind: shape, processes: [ttbar], files: {1: agc/ttbar_ps/*.root}, symmetrise: linear}
