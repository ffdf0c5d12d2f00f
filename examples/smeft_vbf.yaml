# Five SMEFT coefficients in Higgs production by weak-boson fusion, at the level of partons.
# The files are those of github.com/nsmith-/event2vec; put this file beside them.
#
#   zgollum train smeft_vbf.yaml -o smeft.zg
#   zgollum intervals smeft.zg --asimov --plot intervals.png

# In 1/pb. It gives 10,000 expected events.
luminosity: 3918.56
select: m_jj > 120

define:
  px: particles.px
  py: particles.py
  pz: particles.pz
  every_pt: hypot(px, py)
  momenta: p4(every_pt, arcsinh(pz / every_pt), arctan2(py, px), particles.m)
  higgs: momenta[particles.id == 25][0]
  quarks: momenta[(particles.status == 1) & (particles.id != 25)]
  forward: quarks[argsort(-eta(quarks))][0]
  backward: quarks[argsort(-eta(quarks))][1]
  m_jj: mass(forward + backward)
  pt_h: pt(higgs)
  pt_high: max(pt(forward), pt(backward))
  pt_low: min(pt(forward), pt(backward))
  delta_eta: eta(forward) - eta(backward)
  cos_delta_phi: cos(phi(forward) - phi(backward))
  centrality: abs(rapidity(higgs) - (eta(forward) + eta(backward)) / 2)
  # The operators with field strengths grow with the product of the quarks' transverse momenta.
  pt_product: pt_high * pt_low * cos_delta_phi

features: [pt_h, pt_high, pt_low, m_jj, delta_eta, cos_delta_phi, centrality, pt_product]
labels:
  pt_h: {label: '$p_T^H$', unit: GeV}
  pt_high: {label: 'Leading quark $p_T$', unit: GeV}
  pt_low: {label: 'Subleading quark $p_T$', unit: GeV}
  m_jj: {label: '$m_{jj}$', unit: GeV}
  delta_eta: '$\Delta\eta_{jj}$'
  cos_delta_phi: '$\cos\Delta\phi_{jj}$'

processes:
  vbf:
    files: smeftsim_VBFH-*.lhe.gz
    weight: weights.SM
    polynomial:
      order: 2
      points:
        - {at: {cHB: 0.1}, weight: weights.cHB_0p1}
        - {at: {cHB: 0.2}, weight: weights.cHB_0p2}
        - {at: {cHDD: 0.1}, weight: weights.cHDD_0p1}
        - {at: {cHDD: 0.2}, weight: weights.cHDD_0p2}
        - {at: {cHW: 0.1}, weight: weights.cHW_0p1}
        - {at: {cHW: 0.2}, weight: weights.cHW_0p2}
        - {at: {cHWB: 0.1}, weight: weights.cHWB_0p1}
        - {at: {cHWB: 0.2}, weight: weights.cHWB_0p2}
        - {at: {cHbox: 0.1}, weight: weights.cHbox_0p1}
        - {at: {cHbox: 0.2}, weight: weights.cHbox_0p2}
        - {at: {cHB: 0.1, cHDD: 0.1}, weight: weights.cHB_0p1_cHDD_0p1}
        - {at: {cHB: 0.1, cHW: 0.1}, weight: weights.cHB_0p1_cHW_0p1}
        - {at: {cHB: 0.1, cHWB: 0.1}, weight: weights.cHB_0p1_cHWB_0p1}
        - {at: {cHB: 0.1, cHbox: 0.1}, weight: weights.cHB_0p1_cHbox_0p1}
        - {at: {cHDD: 0.1, cHW: 0.1}, weight: weights.cHDD_0p1_cHW_0p1}
        - {at: {cHDD: 0.1, cHWB: 0.1}, weight: weights.cHDD_0p1_cHWB_0p1}
        - {at: {cHDD: 0.1, cHbox: 0.1}, weight: weights.cHDD_0p1_cHbox_0p1}
        - {at: {cHW: 0.1, cHWB: 0.1}, weight: weights.cHW_0p1_cHWB_0p1}
        - {at: {cHW: 0.1, cHbox: 0.1}, weight: weights.cHW_0p1_cHbox_0p1}
        - {at: {cHWB: 0.1, cHbox: 0.1}, weight: weights.cHWB_0p1_cHbox_0p1}

regions:
  all: {kind: unbinned}

parameters:
  cHW: {kind: poi, label: '$c_{HW}$'}
  cHWB: {kind: poi, label: '$c_{HWB}$'}
  cHB: {kind: poi, label: '$c_{HB}$'}
  cHDD: {kind: poi, label: '$c_{HDD}$'}
  # At -33 it turns the sign of the whole amplitude, which no data can tell from 0.
  cHbox: {kind: poi, bounds: [-10, 10], label: '$c_{H\mathrm{box}}$'}
