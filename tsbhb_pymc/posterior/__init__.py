"""What a fitted model gives to everything that uses it, whichever model it is."""
