"""A panel's arrays and its calendar, with no knowledge of files."""
