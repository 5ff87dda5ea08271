"""Fitting a `Hierarchy`, by a Laplace approximation or in PyMC."""
