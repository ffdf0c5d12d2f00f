"""Counting the simulation, by region and process, and checking what it allows."""
