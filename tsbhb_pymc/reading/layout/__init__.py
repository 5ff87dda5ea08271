"""Which column is which, and which rows hold no data."""
