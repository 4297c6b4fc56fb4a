"""N-gram models: estimating, reading, writing, mixing and pruning them."""

from gmmhmm.forwarding import forwarder

__getattr__ = forwarder(__name__)
