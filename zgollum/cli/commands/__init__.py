"""One module a command. Its docstring is the help; it has `configure` and `run`."""
