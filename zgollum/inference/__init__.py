"""What an analyst does with the likelihood: fits, scans, limits, toys and checks."""
