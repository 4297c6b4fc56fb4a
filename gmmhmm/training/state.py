"""All that carries over from one pass to the next, and its checkpoint."""

import json
import struct
import zlib
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from gmmhmm.acoustic import storage
from gmmhmm.acoustic.model import Model
from gmmhmm.lexicon.lexicon import Lexicon

CHECKPOINT = "checkpoint.safetensors"
CHECKPOINT_VERSION = 1


@dataclass(frozen=True, eq=False)
class System:
    model: Model
    transforms: Tensor | None = None  # [speakers, D, D + 1], if the model is speaker-adapted


@dataclass(frozen=True, eq=False)
class State:
    """Posteriors are not stored: `aligner` gives the same ones again, so a resumed run loses nothing."""

    current: System
    aligner: System  # whose posteriors the passes use; an earlier `current`
    aligned_at: int = 0  # the pass at which it was taken
    position: int = 0  # the next pass of the plan
    history: tuple[dict[str, Any], ...] = ()  # a record for each pass that has run
    failed: tuple[int, ...] = ()  # utterances that had no path in the latest pass

    def with_model(self, **changes: Any) -> "State":
        return replace(self, current=replace(self.current, model=replace(self.current.model, **changes)))

    def realigned(self) -> "State":
        return replace(self, aligner=self.current, aligned_at=self.position)


_ROLES = ("current", "aligner")
_PLAIN = ("aligned_at", "position", "history", "failed")


def _bytes_tensor(data: bytes) -> Tensor:
    return torch.frombuffer(bytearray(data), dtype=torch.uint8)


def _checksum(tensors: dict[str, Tensor]) -> int:
    checksum = 0
    for name in sorted(tensors):
        checksum = zlib.crc32(tensors[name].contiguous().numpy().reshape(-1).view("u1").data, checksum)
    return checksum


def to_checkpoint(state: State) -> bytes:
    notes: dict[str, Any] = {name: getattr(state, name) for name in _PLAIN}
    tensors: dict[str, Tensor] = {}
    for role in _ROLES:
        system: System = getattr(state, role)
        notes[role], own = storage.pack(system.model)
        notes[role]["graphemes"] = system.model.lexicon.graphemes
        own["lexicon"] = _bytes_tensor(system.model.lexicon.to_text().encode())
        own |= {} if system.transforms is None else {"speaker_transforms": system.transforms}
        tensors |= {f"{role}/{name}": tensor for name, tensor in own.items()}
    tensors["notes"] = _bytes_tensor(json.dumps(notes).encode())
    header = {"format": "gmmhmm-checkpoint", "format_version": CHECKPOINT_VERSION, "crc32": _checksum(tensors)}
    return storage.serialise(tensors, {name: str(value) for name, value in header.items()})


@lru_cache(maxsize=2)
def _lexicon(text: bytes, graphemes: bool) -> Lexicon:
    """Cached, so that a rank that is sent a checkpoint at each pass keeps one object and all that hangs on it."""
    return Lexicon.from_text(text.decode(), graphemes)


def _sharing_features(system: System, other: System) -> System:
    """`system` with the very front end and transforms of `other` if they are equal, so features are computed once."""
    pairs = (system.model.front_end.transform, other.model.front_end.transform), (system.transforms, other.transforms)
    if all(a is b or (a is not None and b is not None and torch.equal(a, b)) for a, b in pairs):
        return System(replace(system.model, front_end=other.model.front_end), other.transforms)
    return system


def from_checkpoint(data: bytes, path: Path) -> State:
    with storage.reading(path):
        tensors = safetensors.torch.load(data)
        header = json.loads(data[8 : 8 + struct.unpack_from("<Q", data)[0]])["__metadata__"]
        storage.require_version(int(header["format_version"]), CHECKPOINT_VERSION, path)
        if _checksum(tensors) != int(header["crc32"]):
            raise ValueError("it does not match its checksum")
        notes = json.loads(tensors["notes"].numpy().tobytes())
        systems = []
        for role in _ROLES:
            own = {name.removeprefix(f"{role}/"): x for name, x in tensors.items() if name.startswith(f"{role}/")}
            lexicon = _lexicon(own["lexicon"].numpy().tobytes(), notes[role]["graphemes"])
            systems.append(System(storage.unpack(notes[role], own, lexicon), own.get("speaker_transforms")))
        current, aligner = systems[0], _sharing_features(systems[1], systems[0])
        return State(
            current, aligner, notes["aligned_at"], notes["position"], tuple(notes["history"]), tuple(notes["failed"])
        )
