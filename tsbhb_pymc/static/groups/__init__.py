"""Learning the variances of what items share."""
