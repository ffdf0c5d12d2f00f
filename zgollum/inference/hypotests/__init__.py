"""Significances, upper limits and Neyman intervals."""
