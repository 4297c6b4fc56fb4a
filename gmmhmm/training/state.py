"""All that carries over from one pass to the next, and its checkpoint."""

import json
import struct
import zlib
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from gmmhmm.acoustic import storage
from gmmhmm.acoustic.model import Model
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.training.history import PassRecord

CHECKPOINT = "checkpoint.safetensors"
CHECKPOINT_VERSION = 3

_HEADER_LENGTH = struct.Struct("<Q")  # a safetensors file starts with the length of its JSON header


@dataclass(frozen=True, eq=False)
class System:
    """A model with the transforms of the corpus's speakers: all that is needed to score the corpus."""

    model: Model
    transforms: Tensor | None = None  # [speakers, D, D + 1], if the model is speaker-adapted


@dataclass(frozen=True, eq=False)
class State:
    """Training between two passes.

    Posteriors are not stored: `aligner` gives the same ones again, so a resumed run loses nothing.
    """

    current: System
    aligner: System  # whose posteriors the passes use; an earlier `current`
    aligned_at: int = 0  # the pass at which it was taken
    position: int = 0  # the next pass of the plan
    history: tuple[PassRecord, ...] = ()  # a record for each pass that has run
    failed: tuple[int, ...] = ()  # utterances that had no path in the latest pass
    trimmed: bool = False  # whether the run leaves out what is not speech
    segmented: bool = False  # whether it cuts long recordings
    optimiser: dict[str, Tensor] = field(default_factory=dict)  # Adam's moments, between a network's epochs

    def with_model(self, **changes: Any) -> "State":
        """With these fields of the current model replaced."""
        model = replace(self.current.model, **changes)
        return replace(self, current=replace(self.current, model=model))

    def realigned(self) -> "State":
        """With the current system as the aligner."""
        return replace(self, aligner=self.current, aligned_at=self.position)


def to_checkpoint(state: State) -> bytes:
    """A safetensors file of `current/...`, `aligner/...`, `optimiser/...`, and `notes`, which is the rest as JSON."""
    notes: dict[str, Any] = {
        "aligned_at": state.aligned_at,
        "position": state.position,
        "history": state.history,
        "failed": state.failed,
        "trimmed": state.trimmed,
        "segmented": state.segmented,
    }
    tensors: dict[str, Tensor] = {}
    for role, system in (("current", state.current), ("aligner", state.aligner)):
        notes[role], system_tensors = _pack_system(system)
        tensors |= {f"{role}/{name}": tensor for name, tensor in system_tensors.items()}
    tensors |= {f"optimiser/{name}": tensor for name, tensor in state.optimiser.items()}
    tensors["notes"] = _bytes_tensor(json.dumps(notes).encode())
    metadata = {
        "format": "gmmhmm-checkpoint",
        "format_version": str(_version_needed(state)),
        "crc32": str(_checksum(tensors)),
    }
    return storage.serialise(tensors, metadata)


def _version_needed(state: State) -> int:
    """The oldest that can hold the state."""
    if state.current.model.network or state.current.model.ml_output or state.aligner.model.ml_output:
        return 3
    return 2 if any(storage.has_later_parts(system.model) for system in (state.current, state.aligner)) else 1


def from_checkpoint(data: bytes, path: Path) -> State:
    """The inverse of `to_checkpoint`. Raises `UserError`, naming `path`, if `data` is damaged or too new."""
    with storage.reading(path):
        tensors = safetensors.torch.load(data)
        metadata = _metadata(data)
        storage.require_version(int(metadata["format_version"]), CHECKPOINT_VERSION, path)
        if _checksum(tensors) != int(metadata["crc32"]):
            raise ValueError("it does not match its checksum")
        notes = json.loads(tensors["notes"].numpy().tobytes())
        current = _unpack_system(notes["current"], _under("current/", tensors))
        aligner = _unpack_system(notes["aligner"], _under("aligner/", tensors))
        return State(
            current=current,
            aligner=_sharing_features(aligner, current),
            aligned_at=notes["aligned_at"],
            position=notes["position"],
            history=tuple(notes["history"]),
            failed=tuple(notes["failed"]),
            trimmed=notes.get("trimmed", False),
            segmented=notes.get("segmented", False),
            optimiser=_under("optimiser/", tensors),
        )


def _pack_system(system: System) -> tuple[dict[str, Any], dict[str, Tensor]]:
    lexicon = system.model.lexicon
    description, tensors = storage.pack(system.model)
    description["graphemes"] = lexicon.graphemes
    description["provisional"] = sorted(lexicon.provisional)
    tensors["lexicon"] = _bytes_tensor(lexicon.to_text().encode())
    if system.transforms is not None:
        tensors["speaker_transforms"] = system.transforms
    return description, tensors


def _unpack_system(description: dict[str, Any], tensors: dict[str, Tensor]) -> System:
    provisional = frozenset(description.get("provisional", ()))
    lexicon = _lexicon(tensors["lexicon"].numpy().tobytes(), description["graphemes"], provisional)
    return System(storage.unpack(description, tensors, lexicon), tensors.get("speaker_transforms"))


@lru_cache(maxsize=2)
def _lexicon(text: bytes, graphemes: bool, provisional: frozenset[str]) -> Lexicon:
    """Cached, so that a rank that is sent a checkpoint at each pass keeps one object and all that hangs on it."""
    return replace(Lexicon.from_text(text.decode(), graphemes), provisional=provisional)


def _sharing_features(system: System, other: System) -> System:
    """`system` with the very front end and transforms of `other` if they are equal, so features are computed once."""
    same_front_end = _equal(system.model.front_end.transform, other.model.front_end.transform)
    if same_front_end and _equal(system.transforms, other.transforms):
        return System(replace(system.model, front_end=other.model.front_end), other.transforms)
    return system


def _equal(first: Tensor | None, second: Tensor | None) -> bool:
    if first is None or second is None:
        return first is second
    return torch.equal(first, second)


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def _metadata(data: bytes) -> dict[str, str]:
    """The safetensors library reads metadata only from a file, and ranks are sent bytes."""
    (length,) = _HEADER_LENGTH.unpack_from(data)
    header = json.loads(data[_HEADER_LENGTH.size : _HEADER_LENGTH.size + length])
    return header["__metadata__"]


def _bytes_tensor(data: bytes) -> Tensor:
    return torch.frombuffer(bytearray(data), dtype=torch.uint8)


def _checksum(tensors: dict[str, Tensor]) -> int:
    checksum = 0
    for name in sorted(tensors):
        raw = tensors[name].contiguous().numpy().reshape(-1).view("u1")
        checksum = zlib.crc32(raw.data, checksum)
    return checksum
