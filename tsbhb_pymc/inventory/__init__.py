"""Stock levels, orders, budgets and replays, and a buyer's files."""
