"""Comparing fits, and checking a fit against its data."""
