"""Correcting the networks until their sums are those of the simulation."""
