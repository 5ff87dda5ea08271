"""What a column's cells spell: numbers, dates and periods."""
