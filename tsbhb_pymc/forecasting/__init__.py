"""A plain record of what a fit knows, and functions of it."""
