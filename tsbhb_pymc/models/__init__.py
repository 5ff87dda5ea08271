"""The public faces: the models, `Fit` and `load`."""
