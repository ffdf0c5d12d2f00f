"""Running the stages as tasks, and knowing which results can be kept."""
