"""NUTS and ADVI, with their priors and diagnostics, for any PyMC model."""
