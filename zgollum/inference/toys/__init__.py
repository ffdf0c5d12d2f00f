"""Toy studies: bias, pulls, width and coverage."""
