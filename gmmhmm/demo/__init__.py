"""Synthetic speech whose word and phone times are known."""

from gmmhmm.demo.synthesiser import Voice, speak

__all__ = ["Voice", "speak"]
