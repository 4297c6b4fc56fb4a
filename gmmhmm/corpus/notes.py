"""What the readers of a corpus had to guess, gathered for the summary and the report."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

_SHOWN_SUBJECTS = 12

# The sources of each subject of each topic.
GatheredNotes: TypeAlias = dict[str, dict[str, list[str]]]


@dataclass(frozen=True)
class Note:
    """One choice that a reader made, such as `Note("Tiers aligned", "Ann", "day1/a")`.

    Attributes:
        topic: the kind of choice, and the setting that overrides it. All notes of a topic share a line of the summary.
        subject: what was chosen, such as one tier or one column.
        source: the recording's ID, or the name of the manifest.
    """

    topic: str
    subject: str
    source: str


def gathered(notes: Iterable[Note]) -> GatheredNotes:
    """Topics and subjects stay in the order in which they first come."""
    topics: GatheredNotes = {}
    for note in dict.fromkeys(notes):
        topics.setdefault(note.topic, {}).setdefault(note.subject, []).append(note.source)
    return topics


def note_lines(topics: GatheredNotes) -> list[str]:
    """A line for each topic, with its commonest subjects.

    >>> note_lines({"Tiers aligned": {"Ann": ["a"], "Bob": ["a", "b"]}, "Columns ignored": {"age": ["m.csv"]}})
    ['Tiers aligned: Bob (2 files), Ann (a)', 'Columns ignored: age']
    """
    return [f"{topic}: {_listed(subjects)}" for topic, subjects in topics.items()]


def _listed(subjects: dict[str, list[str]]) -> str:
    has_one_source = len(set().union(*subjects.values())) == 1
    commonest = sorted(subjects, key=lambda subject: -len(subjects[subject]))
    shown = [
        subject if has_one_source else f"{subject} ({_where(subjects[subject])})"
        for subject in commonest[:_SHOWN_SUBJECTS]
    ]
    if len(commonest) > _SHOWN_SUBJECTS:
        shown.append(f"and {len(commonest) - _SHOWN_SUBJECTS} more, which the report lists")
    return ", ".join(shown)


def _where(sources: list[str]) -> str:
    return sources[0] if len(sources) == 1 else f"{len(sources)} files"
