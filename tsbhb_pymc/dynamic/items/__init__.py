"""What is remembered of each item's own past."""
