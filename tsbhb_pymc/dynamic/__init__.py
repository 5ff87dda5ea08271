"""`DynamicTSBHB`: what items share, filters of each item's past, and one regression on both."""
