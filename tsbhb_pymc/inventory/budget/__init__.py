"""One budget for all items."""
