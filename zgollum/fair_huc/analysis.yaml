# H -> tau tau in the FAIR Universe HiggsML Uncertainty Challenge (arXiv:2410.02867),
# with the regions and parameters of Benato et al., arXiv:2505.05544.
# Only the 16 PRI_ columns are read. The order is: shifts, thresholds, derived features, regions.

processes:
  htautau: {files: [], weight: weights, select: detailed_labels == "htautau"}
  ztautau: {files: [], weight: weights, select: detailed_labels == "ztautau"}
  ttbar: {files: [], weight: weights, select: detailed_labels == "ttbar"}
  diboson: {files: [], weight: weights, select: detailed_labels == "diboson"}

select: PRI_had_pt >= 26

define:
  # The jets as stored, which reach below the threshold. An absent jet has -25 throughout.
  stored_jets_x: >-
    max(PRI_jet_leading_pt, 0) * cos(PRI_jet_leading_phi)
    + max(PRI_jet_subleading_pt, 0) * cos(PRI_jet_subleading_phi)
  stored_jets_y: >-
    max(PRI_jet_leading_pt, 0) * sin(PRI_jet_leading_phi)
    + max(PRI_jet_subleading_pt, 0) * sin(PRI_jet_subleading_phi)
  jet1_fails: 0 < PRI_jet_leading_pt <= 26
  jet2_fails: 0 < PRI_jet_subleading_pt <= 26

  # The jet threshold. Each entry replaces its column for all that follows.
  PRI_n_jets: PRI_n_jets - jet1_fails - jet2_fails
  PRI_jet_all_pt: >-
    PRI_jet_all_pt - jet1_fails * PRI_jet_leading_pt - jet2_fails * PRI_jet_subleading_pt
  PRI_jet_leading_pt: where(jet1_fails, -25, PRI_jet_leading_pt)
  PRI_jet_leading_eta: where(jet1_fails, -25, PRI_jet_leading_eta)
  PRI_jet_leading_phi: where(jet1_fails, -25, PRI_jet_leading_phi)
  PRI_jet_subleading_pt: where(jet2_fails, -25, PRI_jet_subleading_pt)
  PRI_jet_subleading_eta: where(jet2_fails, -25, PRI_jet_subleading_eta)
  PRI_jet_subleading_phi: where(jet2_fails, -25, PRI_jet_subleading_phi)

  # Jets go by the count, even where it claims one that was removed, as in the challenge.
  one_jet: PRI_n_jets >= 1
  two_jets: PRI_n_jets >= 2
  lep_x: PRI_lep_pt * cos(PRI_lep_phi)
  lep_y: PRI_lep_pt * sin(PRI_lep_phi)
  had_x: PRI_had_pt * cos(PRI_had_phi)
  had_y: PRI_had_pt * sin(PRI_had_phi)
  met_x: PRI_met * cos(PRI_met_phi)
  met_y: PRI_met * sin(PRI_met_phi)
  higgs_x: lep_x + had_x + met_x
  higgs_y: lep_y + had_y + met_y
  jets_x: >-
    one_jet * PRI_jet_leading_pt * cos(PRI_jet_leading_phi)
    + two_jets * PRI_jet_subleading_pt * cos(PRI_jet_subleading_phi)
  jets_y: >-
    one_jet * PRI_jet_leading_pt * sin(PRI_jet_leading_phi)
    + two_jets * PRI_jet_subleading_pt * sin(PRI_jet_subleading_phi)
  jets_deta: PRI_jet_leading_eta - PRI_jet_subleading_eta
  jets_pt_product: PRI_jet_leading_pt * PRI_jet_subleading_pt
  had_dphi: delta_phi(PRI_had_phi, PRI_lep_phi)
  side: sign(sin(had_dphi))
  lep_side: side * sin(PRI_met_phi - PRI_lep_phi)
  had_side: side * sin(PRI_had_phi - PRI_met_phi)
  sides: hypot(lep_side, had_side)

  DER_mass_transverse_met_lep: >-
    sqrt(max(2 * (PRI_met * PRI_lep_pt - met_x * lep_x - met_y * lep_y), 0))
  DER_mass_vis: >-
    sqrt(2 * PRI_lep_pt * PRI_had_pt * (cosh(PRI_had_eta - PRI_lep_eta) - cos(had_dphi)))
  DER_pt_h: hypot(higgs_x, higgs_y)
  DER_deltaeta_jet_jet: where(two_jets, abs(jets_deta), -25)
  DER_mass_jet_jet: >-
    where(two_jets, sqrt(max(2 * jets_pt_product * (
    cosh(jets_deta) - cos(PRI_jet_leading_phi - PRI_jet_subleading_phi)), 0)), -25)
  DER_prodeta_jet_jet: where(two_jets, PRI_jet_leading_eta * PRI_jet_subleading_eta, -25)
  DER_deltar_had_lep: hypot(PRI_had_eta - PRI_lep_eta, had_dphi)
  DER_pt_tot: hypot(higgs_x + jets_x, higgs_y + jets_y)
  DER_sum_pt: PRI_had_pt + PRI_lep_pt + PRI_jet_all_pt
  DER_pt_ratio_lep_had: PRI_lep_pt / PRI_had_pt
  DER_met_phi_centrality: (lep_side + had_side) / where(sides == 0, 1e-4, sides)
  DER_lep_eta_centrality: >-
    where(two_jets, exp(-4 * (PRI_lep_eta - (PRI_jet_leading_eta + PRI_jet_subleading_eta) / 2) ** 2
    / where(jets_deta == 0, 1e-4, jets_deta ** 2)), -25)

  low_mt: DER_mass_transverse_met_lep < 70
  vbf_jets: (PRI_jet_leading_pt > 50) & (PRI_jet_subleading_pt > 30)

  # Better inputs. Nothing depends on the overall azimuth, so angles are taken from the
  # lepton, towards the tau. Neutrinos follow their taus, which gives the di-tau mass.
  met_along_lep: (met_x * lep_x + met_y * lep_y) / PRI_lep_pt
  met_along_had: (met_x * had_x + met_y * had_y) / PRI_had_pt
  met_across_lep: PRI_met * lep_side
  met_across_had: PRI_met * had_side
  opening: max(abs(sin(had_dphi)), 0.02)
  lep_boost: 1 + clip(met_across_had / opening / PRI_lep_pt, 0, 30)
  had_boost: 1 + clip(met_across_lep / opening / PRI_had_pt, 0, 30)
  mass_collinear: DER_mass_vis * sqrt(lep_boost * had_boost)
  mass_with_met: >-
    sqrt(max(DER_mass_vis ** 2 + 2 * PRI_met * (PRI_lep_pt + PRI_had_pt) * cosh((PRI_had_eta - PRI_lep_eta) / 2)
    - 2 * (met_along_lep * PRI_lep_pt + met_along_had * PRI_had_pt), 0))
  balance_along: ((higgs_x + jets_x) * higgs_x + (higgs_y + jets_y) * higgs_y) / (DER_pt_h + 1)
  forward: where(PRI_lep_eta + PRI_had_eta < 0, -1, 1)
  has_jet1: PRI_jet_leading_pt > 0
  has_jet2: PRI_jet_subleading_pt > 0
  lep_eta: forward * PRI_lep_eta
  had_eta: forward * PRI_had_eta
  jet1_eta: where(has_jet1, forward * PRI_jet_leading_eta, -25)
  jet2_eta: where(has_jet2, forward * PRI_jet_subleading_eta, -25)
  jet1_dphi: where(has_jet1, side * delta_phi(PRI_jet_leading_phi + pi, PRI_lep_phi), -25)
  jet2_dphi: where(has_jet2, side * delta_phi(PRI_jet_subleading_phi + pi, PRI_lep_phi), -25)
  jets_dphi: where(has_jet2, abs(delta_phi(PRI_jet_leading_phi, PRI_jet_subleading_phi)), -25)
  taus_dphi: abs(had_dphi)
  taus_deta: abs(PRI_had_eta - PRI_lep_eta)

features:
  [PRI_lep_pt, lep_eta, PRI_had_pt, had_eta, taus_dphi, taus_deta,
   PRI_jet_leading_pt, jet1_eta, jet1_dphi, PRI_jet_subleading_pt, jet2_eta, jet2_dphi, jets_dphi,
   PRI_n_jets, PRI_jet_all_pt, PRI_met, met_along_lep, met_along_had, met_across_lep,
   met_across_had, mass_collinear, mass_with_met, balance_along,
   DER_mass_transverse_met_lep, DER_mass_vis, DER_pt_h, DER_deltaeta_jet_jet, DER_mass_jet_jet,
   DER_prodeta_jet_jet, DER_deltar_had_lep, DER_pt_tot, DER_sum_pt, DER_pt_ratio_lep_had,
   DER_met_phi_centrality, DER_lep_eta_centrality]

classifiers:
  highMT:
    select: ~low_mt & ~vbf_jets

regions:
  lowMT_VBFJet:
    kind: unbinned
    select: low_mt & vbf_jets
  highMT_VBFJet:
    kind: unbinned
    select: ~low_mt & vbf_jets
  lowMT_noVBFJet_ptH100:
    kind: unbinned
    select: low_mt & ~vbf_jets & (DER_pt_h >= 100)
  lowMT_noVBFJet_ptH0to100:
    kind: counting
    select: low_mt & ~vbf_jets & (DER_pt_h < 100)
  highMT_noVBFJet_tt:
    kind: counting
    select: highMT.ttbar >= 0.4
  highMT_noVBFJet_VV:
    kind: counting
    select: (highMT.ttbar < 0.4) & (highMT.diboson >= 0.5)

parameters:
  mu: {kind: poi, processes: [htautau]}
  nu_bkg: {kind: lognormal, size: 0.001, processes: [ztautau, ttbar, diboson]}
  nu_tt: {kind: lognormal, size: 0.02, processes: [ttbar]}
  nu_diboson: {kind: lognormal, size: 0.25, processes: [diboson]}
  # The missing momentum loses what the tau and the two jets gain.
  nu_tes:
    kind: shape
    bounds: [-10, 10]
    base_points: [-3, -1.5, 1.5, 3]
    shift:
      PRI_had_pt: PRI_had_pt * (1 + 0.01 * nu_tes)
      PRI_met: hypot(met_x - 0.01 * nu_tes * had_x, met_y - 0.01 * nu_tes * had_y)
      PRI_met_phi: arctan2(met_y - 0.01 * nu_tes * had_y, met_x - 0.01 * nu_tes * had_x)
  nu_jes:
    kind: shape
    bounds: [-10, 10]
    base_points: [-3, -1.5, 1.5, 3]
    shift:
      PRI_jet_leading_pt: PRI_jet_leading_pt * (1 + 0.01 * nu_jes * (PRI_jet_leading_pt > 0))
      PRI_jet_subleading_pt: >-
        PRI_jet_subleading_pt * (1 + 0.01 * nu_jes * (PRI_jet_subleading_pt > 0))
      PRI_jet_all_pt: PRI_jet_all_pt * (1 + 0.01 * nu_jes)
      PRI_met: hypot(met_x - 0.01 * nu_jes * stored_jets_x, met_y - 0.01 * nu_jes * stored_jets_y)
      PRI_met_phi: >-
        arctan2(met_y - 0.01 * nu_jes * stored_jets_y, met_x - 0.01 * nu_jes * stored_jets_x)
  # A Gaussian smearing in GeV, which is the same for either sign.
  nu_met:
    kind: shape
    bounds: [0, 5]
    even: true
    base_points: [-5, -3, 3, 5]
    shift:
      PRI_met: hypot(met_x + nu_met * normal(0), met_y + nu_met * normal(1))
      PRI_met_phi: arctan2(met_y + nu_met * normal(1), met_x + nu_met * normal(0))

groups:
  calibration: {parameters: [nu_tes, nu_jes, nu_met], order: 2, mixed: true}
