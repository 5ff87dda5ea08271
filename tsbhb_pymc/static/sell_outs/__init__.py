"""Learning from sold-out periods, whose sales are lower bounds on demand."""
