"""Whose words are whose, where a transcript labels its turns."""

import itertools
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gmmhmm.align.alignment import Turn
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.pieces import CutUtterance, Piece
from gmmhmm.formats.intervals import Segment
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.text.tokens import Token


def speakers_of(tokens: Sequence[Token], found: Container[int]) -> list[str | None]:
    """Each token's speaker, given the numbers of those that were spoken.

    A doubtful label that was spoken, as "Note:" may be, was none, and the speaker before it goes on.
    """
    speakers = []
    speaker = None
    labelled = None  # as the tokens have it
    for number, token in enumerate(tokens):
        if token.otherwise is not None and token.otherwise.kind == "label":
            speaker = speaker if number in found else token.speaker
        elif token.speaker != labelled:
            speaker = token.speaker
        labelled = token.speaker
        speakers.append(speaker)
    return speakers


def turns_of(tokens: Sequence[Token], words: Mapping[int, Segment]) -> tuple[Turn, ...]:
    """From the words that were found, by their tokens' numbers. There are none unless a speaker is named."""
    if all(token.speaker is None for token in tokens):
        return ()
    speakers = speakers_of(tokens, words)
    turns = []
    for speaker, run in itertools.groupby(words, key=speakers.__getitem__):
        numbers = list(run)
        turns.append(Turn(speaker, words[numbers[0]].start, words[numbers[-1]].end))
    return tuple(turns) if any(turn.speaker is not None for turn in turns) else ()


def cut_at_turns(utterance: CutUtterance, paths: Mapping[Piece, FramePath]) -> CutUtterance:
    """With each aligned piece cut where the speaker changes, and given its `speaker`."""
    found = {piece.first_word + place for piece, path in paths.items() for place in path.word[path.word >= 0].tolist()}
    speakers = speakers_of(utterance.transcript.tokens, found)
    pieces: list[Piece] = []
    for piece in utterance.pieces:
        can_cut = piece in paths and not piece.fault
        pieces += _parts(piece, paths[piece], speakers) if can_cut else [piece]
    return replace(utterance, pieces=pieces)


def by_voice(utterances: Mapping[str, CutUtterance]) -> list[dict[str, CutUtterance]]:
    """For each person, the utterances in which they speak, with their pieces alone.

    "Speaker 1" of one dialogue is not that of the next. But utterances that each have one speaker may share them.
    """
    voices: dict[tuple[str | None, str | None], dict[str, CutUtterance]] = defaultdict(dict)
    for name, utterance in utterances.items():
        pieces = defaultdict(list)
        for piece in utterance.pieces:
            if piece.is_aligned:
                pieces[piece.speaker].append(piece)
        for speaker, own in pieces.items():
            dialogue = name if len(pieces) > 1 else None
            voices[dialogue, speaker][name] = replace(utterance, pieces=own)
    return list(voices.values())


def _parts(piece: Piece, path: FramePath, speakers: Sequence[str | None]) -> Iterator[Piece]:
    """A piece for each turn. Two turns share the pause between them."""
    edges = runs_of(path.word)
    runs = np.flatnonzero(path.word[edges[:-1]] >= 0)
    numbers = (piece.first_word + path.word[edges[runs]]).tolist()
    if not numbers:
        yield piece
        return
    rest = replace(piece, speaker=speakers[numbers[0]])
    for nth in range(1, len(numbers)):
        speaker = speakers[numbers[nth]]
        if speaker == rest.speaker:
            continue
        frame = piece.first + int(edges[runs[nth - 1] + 1] + edges[runs[nth]]) // 2
        word = next(word for word in itertools.count(numbers[nth - 1]) if speakers[word] != rest.speaker)
        yield replace(rest, end=frame, end_word=word)
        rest = replace(rest, first=frame, first_word=word, speaker=speaker)
    yield rest
