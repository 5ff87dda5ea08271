"""Stock policies tried on held-out periods."""
