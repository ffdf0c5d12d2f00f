"""The simulation as a second data set: what it holds in bins and cells, and where it ends."""
