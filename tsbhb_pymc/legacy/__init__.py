"""What only the fits of earlier releases need. Nothing but loading imports it."""
