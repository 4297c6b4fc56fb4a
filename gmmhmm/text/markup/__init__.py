"""Telling speech from what transcribers and their programs write around it.

`turns` reads the starts of lines, where labels and time stamps stand, and `brackets` what lies within them.
"""

from gmmhmm.text.markup.spans import Span
from gmmhmm.text.markup.turns import marked_spans, needs_lines

__all__ = ["Span", "marked_spans", "needs_lines"]
