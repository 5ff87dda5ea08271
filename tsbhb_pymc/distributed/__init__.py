"""Fitting and forecasting a Dask DataFrame."""
