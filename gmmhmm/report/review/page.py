"""The text of the review page."""

from collections.abc import Mapping
from html import escape

from gmmhmm.align.alignment import Alignment
from gmmhmm.corpus.records import Utterance


def page_text(alignments: Mapping[Utterance, Alignment]) -> str:
    """A table of the utterances, the most doubtful first."""
    rows = [
        f"<tr><td>{escape(utterance.id)}<td>{alignment.confidence:.2f}<td>{len(alignment.flags)}\n"
        for utterance, alignment in sorted(alignments.items(), key=lambda item: item[1].confidence)
    ]
    head = '<!doctype html>\n<meta charset="utf-8">\n<title>Review</title>\n'
    return f"{head}<table>\n<tr><th>Recording<th>Confidence<th>Flags\n{''.join(rows)}</table>\n"
