"""The dynamic model of saved format 2, whose season and level came from panel filters."""
