"""Fits made from the draws of a user's own model."""
