"""Placing to a millisecond the boundaries that the search has found."""
