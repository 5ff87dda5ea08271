"""The regression on the filters and the shared part: its terms, its laws and its fit."""
