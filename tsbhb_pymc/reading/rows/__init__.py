"""From rows of item, time and quantity to a panel."""
