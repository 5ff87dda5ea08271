"""Checking a fit against its data, and the report of it."""
