"""How parameters change a process: one module for each kind of effect."""
