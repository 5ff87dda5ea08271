"""Fitting groups that each stand alone: by empirical Bayes, or in PyMC."""
