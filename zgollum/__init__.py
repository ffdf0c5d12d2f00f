"""Unbinned cross-section measurements with machine-learned systematic uncertainties."""

__version__ = "0.1.0"
