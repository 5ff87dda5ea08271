"""The terms under which stock is decided, each read once from a user's arguments."""
