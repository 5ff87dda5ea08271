"""A buyer's tables: the stock file, and the open orders."""
