"""What items share over time: like-for-like indices, and a structural model of each."""
