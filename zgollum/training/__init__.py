"""Events to a surrogate."""
