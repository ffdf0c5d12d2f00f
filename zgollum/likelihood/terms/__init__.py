"""The summands of a likelihood: one module for each kind."""
