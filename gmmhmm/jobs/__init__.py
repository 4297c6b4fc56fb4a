"""Whole corpora into run folders: resuming, guarding and reporting."""
