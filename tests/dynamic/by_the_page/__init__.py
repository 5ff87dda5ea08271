"""A slow implementation of docs/models/equations.md, in its symbols, that shares no code with the
library. It covers one catalogue by day, week or month, without covariates or sold-out periods.
"""
