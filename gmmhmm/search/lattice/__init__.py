"""What a search leaves, and what is read from it."""

from gmmhmm.forwarding import forwarder

__getattr__ = forwarder(__name__)
