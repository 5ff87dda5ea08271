"""Item statistics in, hyperparameter draws out."""
