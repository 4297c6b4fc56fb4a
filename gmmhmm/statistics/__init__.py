"""Sufficient statistics, which add, and updates, which are pure."""
