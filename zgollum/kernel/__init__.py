"""The compiled loops over events and bins."""
