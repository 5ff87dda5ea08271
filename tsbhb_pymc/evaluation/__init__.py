"""Metrics, comparisons of fits, baselines and backtests."""
