"""The sound of some utterances, end to end, in files that are quick to load.

Many short utterances share a file, and a long one is spread over many, of which the page loads what is in view.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from gmmhmm import cache
from gmmhmm.audio.clip import audio_identity
from gmmhmm.corpus.records import Utterance
from gmmhmm.report.review.sound import BLOCK_BYTES, SILENCE, block_count

FILE_BLOCKS = 1 << 14  # a megabyte, and about a minute at 16 kHz

_VERSION = 1  # raise it when the same samples come to give other files
_NAME_LENGTH = 12


@dataclass(frozen=True)
class TapePlace:
    """Where an utterance's sound is."""

    tape: str
    first_block: int
    blocks: int


class Tape:
    """Its name changes with all that its files depend on, so a file that has the name need not be made again."""

    def __init__(self, durations: Mapping[Utterance, float], rate: int) -> None:
        lengths = [block_count(round(seconds * rate)) for seconds in durations.values()]
        self.name = cache.digest(_VERSION, rate, lengths, [*map(audio_identity, durations)])[:_NAME_LENGTH]
        self.places = {
            utterance: TapePlace(self.name, first_block, blocks)
            for utterance, first_block, blocks in zip(durations, itertools.accumulate(lengths, initial=0), lengths)
        }
        self.file_names = [f"sound-{self.name}-{number}.js" for number in range(math.ceil(sum(lengths) / FILE_BLOCKS))]

    def scripts(self, sounds: Mapping[Utterance, bytes]) -> Iterator[tuple[str, bytes]]:
        """The name and content of each file, from the `sound_text` of each utterance."""
        tape = memoryview(b"".join(_fitted(sounds[utterance], place) for utterance, place in self.places.items()))
        size = FILE_BLOCKS * BLOCK_BYTES
        for number, name in enumerate(self.file_names):
            yield name, b"".join((b'deliver("', tape[number * size : (number + 1) * size], b'");\n'))


def _fitted(sound: bytes, place: TapePlace) -> bytes:
    """Audio that is read again may have changed in length, which must not shift the utterances after it."""
    size = place.blocks * BLOCK_BYTES
    return sound[:size].ljust(size, SILENCE)
