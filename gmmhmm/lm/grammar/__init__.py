"""Grammars in JSGF and in HTK's notation."""

from gmmhmm.forwarding import forwarder

__getattr__ = forwarder(__name__)
