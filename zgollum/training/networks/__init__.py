"""Training the classifiers and the parametric networks."""
