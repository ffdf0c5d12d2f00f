# The Drell-Yan signal strength in muon + tau events of CMS Open Data (2012).
# The files are the skims of github.com/arsahasransu/root-short-exercise; put this file beside them.
#
#   zgollum train cms_drell_yan.yaml -o drell_yan.zg
#   zgollum fit drell_yan.zg

# The skims end at a tau pT of 20 GeV. Cutting above that lets a shifted tau cross both ways.
select: (iso_1 < 0.1) & (pt_2 > 21)

define:
  opposite: q_1 * q_2 < 0
  # Computed here, and not read, so that they follow the tau's energy scale.
  muon: p4(pt_1, eta_1, phi_1, m_1)
  tau: p4(pt_2, eta_2, phi_2, m_2)
  visible_mass: mass(muon + tau)
  visible_pt: pt(muon + tau)
  met_x: pt_met * cos(phi_met)
  met_y: pt_met * sin(phi_met)
  muon_mt: sqrt(2 * pt_1 * pt_met * (1 - cos(phi_1 - phi_met)))
  tau_mt: sqrt(2 * pt_2 * pt_met * (1 - cos(phi_2 - phi_met)))
  separation: delta_r(muon, tau)

features: [visible_mass, visible_pt, pt_1, pt_2, pt_met, muon_mt, tau_mt, separation, jpt_1]

experiment: {style: CMS, label: CMS Open Data, energy: 8}
labels:
  visible_mass: {label: '$m_\mathrm{vis}$', unit: GeV}
  visible_pt: {label: '$p_T^\mathrm{vis}$', unit: GeV}
  pt_1: {label: 'Muon $p_T$', unit: GeV}
  pt_2: {label: 'Tau $p_T$', unit: GeV}
  pt_met: {label: '$p_T^\mathrm{miss}$', unit: GeV}
  muon_mt: {label: 'Muon $m_T$', unit: GeV}
  tau_mt: {label: 'Tau $m_T$', unit: GeV}
  separation: '$\Delta R(\mu, \tau)$'
  jpt_1: {label: 'Leading jet $p_T$', unit: GeV}

data: {files: Run2012*.root, select: opposite}

processes:
  drell_yan: {files: DYJetsToLLSkim.root, weight: weight, select: opposite, label: Drell-Yan}
  w_jets: {files: "W?JetsToLNuSkim.root", weight: weight, select: opposite, label: W + jets}
  top: {files: TTbarSkim.root, weight: weight, select: opposite, label: '$t\bar{t}$'}
  # Same-sign data less same-sign simulation, scaled to opposite signs.
  multijet:
    label: Multijet
    select: ~opposite
    weight: 0.8
    samples:
      - {files: Run2012*.root}
      - {files: [DYJetsToLLSkim.root, "W?JetsToLNuSkim.root", TTbarSkim.root], weight: -weight}

regions:
  signal: {kind: unbinned, select: muon_mt < 30, label: Signal region}
  w_control: {kind: counting, select: muon_mt > 70, label: W control region}

parameters:
  mu: {kind: poi, processes: [drell_yan], bounds: [0, 3], label: '$\mu$'}
  w_rate: {kind: free, processes: [w_jets]}
  lumi: {kind: lognormal, size: 0.026, processes: [drell_yan, w_jets, top]}
  top_rate: {kind: lognormal, size: 0.1, processes: [top]}
  multijet_rate: {kind: lognormal, size: 0.2, processes: [multijet]}
  # The factor from same to opposite signs may depend on the tau's pT, and on its angle to the muon.
  fake_pt:
    label: Fake factor, tau $p_T$
    kind: shape
    processes: [multijet]
    weights: {1: nominal_weight * (pt_2 / 27) ** 0.2, -1: nominal_weight * (pt_2 / 27) ** -0.2}
  fake_angle:
    label: Fake factor, angle
    kind: shape
    processes: [multijet]
    weights:
      1: nominal_weight * exp(0.05 * (separation - 2.9))
      -1: nominal_weight * exp(-0.05 * (separation - 2.9))
  # 3 % on the tau's energy, which the missing momentum balances.
  tes:
    label: Tau energy scale
    kind: shape
    processes: [drell_yan]
    base_points: [-1.5, -1, -0.5, 0.5, 1, 1.5]
    shift:
      pt_2: pt_2 * (1 + 0.03 * tes)
      m_2: m_2 * (1 + 0.03 * tes)
      pt_met: hypot(met_x - 0.03 * tes * pt_2 * cos(phi_2), met_y - 0.03 * tes * pt_2 * sin(phi_2))
      phi_met: >-
        arctan2(met_y - 0.03 * tes * pt_2 * sin(phi_2), met_x - 0.03 * tes * pt_2 * cos(phi_2))
