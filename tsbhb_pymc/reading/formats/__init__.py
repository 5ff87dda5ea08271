"""Bytes in, a frame of cells out: one file a format."""
