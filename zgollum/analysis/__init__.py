"""The declared analysis: typed, validated, and free of any I/O but its own file."""
