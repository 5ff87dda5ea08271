"""The dynamic model: filters of the past, and one regression on them."""
