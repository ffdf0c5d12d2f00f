# The 28 features of the FAIR Universe HiggsML challenge, built from CMS NanoAOD.
# Put your own files here, and add your era's triggers and object identification.
# Then: zgollum check examples/nanoaod.yaml

luminosity: 16400   # in 1/pb, for cross sections in pb; all four numbers are placeholders

processes:
  htautau: {files: nanoaod/htautau*.root, tree: Events, weight: genWeight, cross_section: 3.3,
            label: '$H \to \tau\tau$'}
  ztautau: {files: nanoaod/dy*.root, tree: Events, weight: genWeight, cross_section: 6000,
            label: '$Z \to \tau\tau$'}
  ttbar: {files: nanoaod/ttbar*.root, tree: Events, weight: genWeight, cross_section: 830,
          label: '$t\bar{t}$'}

select: (has_muon | has_electron) & (count(taus) > 0)

define:
  # The lepton is the leading muon, or else the leading electron. NanoAOD sorts objects by pt.
  # The challenge treats all objects as massless.
  muons: p4(Muon_pt, Muon_eta, Muon_phi, 0)[(Muon_pt > 20) & (abs(Muon_eta) < 2.4)]
  electrons: >-
    p4(Electron_pt, Electron_eta, Electron_phi, 0)[(Electron_pt > 20) & (abs(Electron_eta) < 2.5)]
  has_muon: count(muons) > 0
  has_electron: count(electrons) > 0
  lep: where(has_muon, muons[0], electrons[0])

  # One particle can be in several collections, so taus and jets must stand apart.
  all_taus: p4(Tau_pt, Tau_eta, Tau_phi, 0)
  taus: all_taus[(Tau_pt >= 26) & (delta_r(all_taus, lep) > 0.4)]
  had: taus[0]
  all_jets: p4(Jet_pt, Jet_eta, Jet_phi, 0)
  jets: all_jets[(Jet_pt > 26) & (delta_r(all_jets, lep) > 0.4) & (delta_r(all_jets, had) > 0.4)]
  met: p4(MET_pt, 0, MET_phi, 0)

  PRI_lep_pt: pt(lep)
  PRI_lep_eta: eta(lep)
  PRI_lep_phi: phi(lep)
  PRI_had_pt: pt(had)
  PRI_had_eta: eta(had)
  PRI_had_phi: phi(had)
  PRI_jet_leading_pt: at(pt(jets), 0, -25)
  PRI_jet_leading_eta: at(eta(jets), 0, -25)
  PRI_jet_leading_phi: at(phi(jets), 0, -25)
  PRI_jet_subleading_pt: at(pt(jets), 1, -25)
  PRI_jet_subleading_eta: at(eta(jets), 1, -25)
  PRI_jet_subleading_phi: at(phi(jets), 1, -25)
  PRI_n_jets: count(jets)
  PRI_jet_all_pt: sum(pt(jets))
  PRI_met: MET_pt
  PRI_met_phi: MET_phi

  two_jets: PRI_n_jets > 1
  higgs: lep + had + met
  nothing: p4(0, 0, 0, 0)
  side: sign(sin(delta_phi(had, lep)))
  lep_side: side * sin(delta_phi(met, lep))
  had_side: side * sin(delta_phi(had, met))
  sides: hypot(lep_side, had_side)
  jets_deta: eta(jets[0]) - eta(jets[1])
  lep_offset: eta(lep) - (eta(jets[0]) + eta(jets[1])) / 2

  DER_mass_transverse_met_lep: sqrt(2 * pt(lep) * MET_pt * (1 - cos(delta_phi(met, lep))))
  DER_mass_vis: mass(lep + had)
  DER_pt_h: pt(higgs)
  DER_deltaeta_jet_jet: where(two_jets, abs(jets_deta), -25)
  DER_mass_jet_jet: where(two_jets, mass(jets[0] + jets[1]), -25)
  DER_prodeta_jet_jet: where(two_jets, eta(jets[0]) * eta(jets[1]), -25)
  DER_deltar_had_lep: delta_r(had, lep)
  DER_pt_tot: pt(higgs + at(jets, 0, nothing) + at(jets, 1, nothing))
  DER_sum_pt: pt(lep) + pt(had) + PRI_jet_all_pt
  DER_pt_ratio_lep_had: pt(lep) / pt(had)
  DER_met_phi_centrality: (lep_side + had_side) / where(sides == 0, 1e-4, sides)
  DER_lep_eta_centrality: >-
    where(two_jets, exp(-4 * lep_offset ** 2 / where(jets_deta == 0, 1e-4, jets_deta ** 2)), -25)

features:
  [PRI_lep_pt, PRI_lep_eta, PRI_lep_phi, PRI_had_pt, PRI_had_eta, PRI_had_phi,
   PRI_jet_leading_pt, PRI_jet_leading_eta, PRI_jet_leading_phi,
   PRI_jet_subleading_pt, PRI_jet_subleading_eta, PRI_jet_subleading_phi,
   PRI_n_jets, PRI_jet_all_pt, PRI_met, PRI_met_phi,
   DER_mass_transverse_met_lep, DER_mass_vis, DER_pt_h, DER_deltaeta_jet_jet, DER_mass_jet_jet,
   DER_prodeta_jet_jet, DER_deltar_had_lep, DER_pt_tot, DER_sum_pt, DER_pt_ratio_lep_had,
   DER_met_phi_centrality, DER_lep_eta_centrality]

# A feature without a label is shown by its name.
labels:
  DER_mass_vis: {label: '$m_\mathrm{vis}$', unit: GeV}
  DER_mass_transverse_met_lep: {label: '$m_T$', unit: GeV}
  DER_pt_h: {label: '$p_T^H$', unit: GeV}

regions:
  low_mt: {kind: unbinned, select: DER_mass_transverse_met_lep < 70}
  high_mt: {kind: counting, select: DER_mass_transverse_met_lep >= 70}

parameters:
  mu: {kind: poi, processes: [htautau], label: '$\mu$'}
  ttbar_rate: {kind: free, processes: [ttbar]}
  lumi: {kind: lognormal, size: 0.012}
  # These move whole collections before any cut. To keep the example short, MET stays as it is.
  tes: {kind: shape, shift: {Tau_pt: Tau_pt * (1 + 0.01 * tes)}}
  jes: {kind: shape, shift: {Jet_pt: Jet_pt * (1 + 0.01 * jes)}}
