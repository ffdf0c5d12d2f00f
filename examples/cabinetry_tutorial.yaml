# The analysis of the cabinetry tutorial (github.com/cabinetry/cabinetry-tutorials), from its trees.
# Put its data.root and prediction.root beside this file. It gives cabinetry's result.
select: lep_charge > 0
data: {files: data.root, tree: pseudodata}
labels: {jet_pt: {label: 'Jet $p_T$', unit: GeV}}

processes:
  signal: {files: prediction.root, tree: signal, weight: weight, simulation_uncertainty: false}
  background: {files: prediction.root, tree: background, weight: weight}

regions:
  signal_region:
    kind: binned
    select: 200 <= jet_pt <= 600
    observable: jet_pt
    bins: [200, 300, 400, 500, 600]

parameters:
  mu: {kind: poi, processes: [signal], bounds: [0, 10], label: '$\mu$'}
  luminosity: {kind: lognormal, size: {down: -0.05, up: 0.05}, category: experiment}
  modeling:
    kind: shape
    processes: [background]
    files: {1: {background: {tree: background_varied}}}
    symmetrise: linear
    interpolation: histfactory
    category: theory
  weight_based_modeling:
    kind: shape
    processes: [background]
    weights: {1: weight_up, -1: 0.7 * weight}
    interpolation: histfactory
    category: theory
