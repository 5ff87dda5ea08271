"""The law of demand over an order cycle, by transform or by simulation."""
