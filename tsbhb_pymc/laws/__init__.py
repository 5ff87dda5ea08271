"""Distributions and the predictive law, which know no model."""
