"""Beam search through a decoding graph."""
