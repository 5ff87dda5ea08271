"""Files and frames in, `Panel` out."""
