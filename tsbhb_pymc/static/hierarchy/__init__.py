"""Groups that borrow from each other: their design, and its fit by Laplace's method or in PyMC."""
