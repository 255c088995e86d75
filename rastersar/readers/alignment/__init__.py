"""Choosing the common grid, and resampling onto it."""
