"""The ways in which parameters act on a process."""
