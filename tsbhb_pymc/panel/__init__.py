"""A panel's arrays, calendar and statistics, with no knowledge of files."""
