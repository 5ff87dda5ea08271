"""Later rows, read and lined up as the continuation of a fit's panel."""
