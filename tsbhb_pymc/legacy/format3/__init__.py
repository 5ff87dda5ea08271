"""What the dynamic fits of format 3 need, beside the filters that they share with later ones."""
