"""Minima, profiles and covariances of any function of named parameters."""
