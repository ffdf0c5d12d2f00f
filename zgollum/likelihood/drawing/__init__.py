"""Expected data and pseudo-experiments, from the model or from varied simulation."""
