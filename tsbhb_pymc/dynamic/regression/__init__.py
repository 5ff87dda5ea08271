"""Fitting the dynamic model's regression."""
