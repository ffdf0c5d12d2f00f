"""The reference events of a region, and its expected yield (the CSI)."""
