"""The file of a G2P model, as docs/g2p.md describes: a line with the format's version, then zlib's safetensors."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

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


class G2PParts(NamedTuple):
    """All that a model's file holds."""

    casing: Casing
    graphones: tuple[Graphone, ...]  # sorted by letter. Graphone i is token i + 2, after <s> and </s>
    trie: PackedTrie


class _Description(msgspec.Struct, forbid_unknown_fields=True):
    """The parts that are stored as JSON."""

    casing: Casing
    graphones: tuple[Graphone, ...]


def serialise_parts(parts: G2PParts) -> bytes:
    """The bytes of a model's file."""
    description = msgspec.json.encode(_Description(parts.casing, parts.graphones))
    arrays = {"description": np.frombuffer(description, np.uint8), **parts.trie._asdict()}
    return b"gmmhmm-g2p %d\n" % FORMAT_VERSION + zlib.compress(safetensors.numpy.save(arrays))


def is_g2p_file(path: Path) -> bool:
    """Whether a file begins as a G2P model of any version does."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        return _FIRST_LINE.match(file.read(_MAX_FIRST_LINE_BYTES)) is not None
    return False


def read_parts(path: Path) -> G2PParts:
    """Call it inside `reading`. The trie is checked when it is linked."""
    if not path.exists():
        raise UserError(f"{path} does not exist. Check the path.")
    data = path.read_bytes() if is_g2p_file(path) else b""
    first_line = _FIRST_LINE.match(data)
    if first_line is None:
        raise UserError(f"{path} is not a G2P model. Make one from a lexicon with `gmmhmm g2p train`.")
    version = int(first_line[1])
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {version}, and this gmmhmm reads up to {FORMAT_VERSION}. Upgrade gmmhmm."
        )
    arrays = safetensors.numpy.load(_decompress(data[first_line.end() :]))
    description = msgspec.json.decode(arrays.pop("description").tobytes(), type=_Description)
    _check_graphones(description.graphones)
    return G2PParts(description.casing, description.graphones, PackedTrie(**arrays))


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


def _check_graphones(graphones: tuple[Graphone, ...]) -> None:
    letters = [graphone.letter for graphone in graphones]
    if not letters or letters != sorted(letters) or any(len(letter) != 1 for letter in letters):
        raise ValueError("its graphones must have one letter each, in order")
    phones = [phone for graphone in graphones for phone in graphone.phones]
    if " ".join(phones).split() != phones:
        raise ValueError("a phone is empty, or has a space in it")
