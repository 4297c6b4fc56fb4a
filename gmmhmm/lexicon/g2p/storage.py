"""The file of a G2P model, as docs/g2p.md describes: a line with the format's version, then zlib's safetensors."""

import os
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from gmmhmm.errors import UserError
from gmmhmm.lexicon.g2p.alphabet import Casing
from gmmhmm.lexicon.g2p.graphones import Graphone
from gmmhmm.lexicon.g2p.trie import PackedTrie

FORMAT_VERSION = 1

_FIRST_LINE = re.compile(rb"gmmhmm-g2p (\d{1,9})\n")
_MAX_FIRST_LINE_BYTES = 32
_MAX_UNPACKED_BYTES = 2**30


class Description(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The parts that are stored as JSON."""

    casing: Casing
    graphones: tuple[Graphone, ...]  # sorted by letter. Graphone i is token i + 2, after <s> and </s>
    vowels: str  # the letters that the skeleton keeps
    # How many each graphone has, whatever its phones are now called. All 0 unless a word has one as a rule.
    primary_stresses: tuple[Annotated[int, msgspec.Meta(ge=0, le=255)], ...]


class Tries(NamedTuple):
    """The model's n-grams."""

    forward: PackedTrie  # over graphones
    backward: PackedTrie  # over graphones, from the end of the word
    skeleton: PackedTrie  # as in vowels.py


class G2PParts(NamedTuple):
    """All that a model's file holds."""

    description: Description
    tries: Tries

    def renamed(self, names: Mapping[str, str]) -> "G2PParts":
        """With other names for the phones. Guesses that thereby become equal will be merged."""
        graphones = tuple(
            Graphone(letter, tuple(names.get(phone, phone) for phone in phones))
            for letter, phones in self.description.graphones
        )
        return self._replace(description=msgspec.structs.replace(self.description, graphones=graphones))


def serialise_parts(parts: G2PParts) -> bytes:
    """The bytes of a model's file."""
    arrays = {"description": np.frombuffer(msgspec.json.encode(parts.description), np.uint8)}
    for role, trie in parts.tries._asdict().items():
        arrays |= {f"{role}.{name}": array for name, array in trie._asdict().items()}
    stream = zlib.compressobj(strategy=zlib.Z_FILTERED)  # which suits small numbers
    return b"gmmhmm-g2p %d\n" % FORMAT_VERSION + stream.compress(safetensors.numpy.save(arrays)) + stream.flush()


def is_g2p_file(path: Path) -> bool:
    """Whether a file begins as a G2P model of any version does."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        return _FIRST_LINE.match(file.read(_MAX_FIRST_LINE_BYTES)) is not None
    return False


def read_parts(path: Path) -> G2PParts:
    """Call it inside `reading`."""
    if not os.path.exists(path):
        raise UserError(f"{path} does not exist. Check the path.")
    if path.is_file() and not os.access(path, os.R_OK):
        raise UserError(f"{path} cannot be read. Check its permissions.")
    return parse_parts(path.read_bytes() if is_g2p_file(path) else b"", path)


def parse_parts(data: bytes, path: Path) -> G2PParts:
    """The inverse of `serialise_parts`. The tries are checked when they are linked."""
    first_line = _FIRST_LINE.match(data)
    if first_line is None:
        raise UserError(f"{path} is not a G2P model. Make one from a lexicon with `gmmhmm g2p train`.")
    version = int(first_line[1])
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {version}, and this gmmhmm reads up to {FORMAT_VERSION}. Upgrade gmmhmm."
        )
    arrays = safetensors.numpy.load(_decompress(data[first_line.end() :]))
    description = msgspec.json.decode(arrays["description"].tobytes(), type=Description)
    _check_description(description)
    tries = [PackedTrie(*(arrays[f"{role}.{name}"] for name in PackedTrie._fields)) for role in Tries._fields]
    return G2PParts(description, Tries(*tries))


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turn whatever a damaged file provokes into one message."""
    try:
        yield
    except UserError:
        raise
    except (ValueError, KeyError, TypeError, zlib.error, SafetensorError, msgspec.MsgspecError) as error:
        problem = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise UserError(f"{path} is damaged ({problem}). Copy it again from its source, or train again.") from error


def _decompress(data: bytes) -> bytes:
    """zlib's checksum covers all of it."""
    stream = zlib.decompressobj()
    unpacked = stream.decompress(data, _MAX_UNPACKED_BYTES)
    if not stream.eof or stream.unused_data:
        raise ValueError("it is cut short, or too long")
    return unpacked


def _check_description(description: Description) -> None:
    graphones = description.graphones
    if len(description.primary_stresses) != len(graphones):
        raise ValueError("its stresses do not match its graphones")
    letters = [graphone.letter for graphone in graphones]
    if not letters or letters != sorted(letters) or any(len(letter) != 1 for letter in letters):
        raise ValueError("its graphones must have one letter each, in order")
    phones = [phone for graphone in graphones for phone in graphone.phones]
    if " ".join(phones).split() != phones:
        raise ValueError("a phone is empty, or has a space in it")
