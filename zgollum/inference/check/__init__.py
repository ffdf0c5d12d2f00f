"""A look at all the inputs of an analysis, without training."""
