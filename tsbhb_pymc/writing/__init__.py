"""Tables and other files out, whole or not at all."""
