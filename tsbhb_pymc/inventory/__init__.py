"""Demand over an order cycle, and the levels and orders that follow from it."""
