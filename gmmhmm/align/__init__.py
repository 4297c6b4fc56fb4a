"""Forced alignment: `Aligner` and its parts."""
