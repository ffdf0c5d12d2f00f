"""Files and arrays to chunks of columns; expressions; varied and selected events."""
