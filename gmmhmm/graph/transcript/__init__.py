"""The graphs of a batch of transcripts, built directly: words to phones, to phones in context, to states.

Each step has a module: `places`, `phone_graph`, `phone_context` and `state_graph`. `graph_batch` holds the result.
"""

from gmmhmm.graph.transcript.graph_batch import TranscriptGraphs
from gmmhmm.graph.transcript.phone_graph import Tolerance
from gmmhmm.graph.transcript.state_graph import transcript_graphs

__all__ = ["Tolerance", "TranscriptGraphs", "transcript_graphs"]
