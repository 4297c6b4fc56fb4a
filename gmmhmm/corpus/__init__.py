"""Utterances as records, whatever the layout of their files, and their validation."""
