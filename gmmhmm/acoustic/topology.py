"""The phones, and the HMM of each. docs/architecture.md has the glossary of IDs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand, offsets_of

NON_SPEECH = ("sil", "spn")
SILENCE, NOISE = 0, 1

# A unit is phone * POSITIONS + its position in the word.
INSIDE, BEGIN, END, SINGLE = range(4)
POSITIONS = 4
SILENCE_UNIT, NOISE_UNIT = SILENCE * POSITIONS + SINGLE, NOISE * POSITIONS + SINGLE

# Successors other than a state of the same phone.
UNUSED, EXIT = -1, -2


@dataclass(frozen=True, eq=False)
class Topology:
    """Every HMM is entered at its first state. Slot 0 of each state is its self-loop."""

    phones: tuple[str, ...]
    sizes: np.ndarray  # [phones]: number of states
    successors: np.ndarray  # [roots, slots]: a state of the same phone, EXIT or UNUSED

    @cached_property
    def first_root(self) -> np.ndarray:
        return offsets_of(self.sizes)

    @cached_property
    def root_phones(self) -> np.ndarray:
        return expand(self.sizes)[0]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {phone: number * POSITIONS for number, phone in enumerate(self.phones)}

    def units(self, phones: Sequence[str]) -> list[int]:
        """The units of one pronunciation."""
        units = [self._numbers[phone] for phone in phones]
        units[0] += BEGIN
        units[-1] += END
        return units


def is_speech(phones: np.ndarray) -> np.ndarray:
    return phones >= len(NON_SPEECH)


def make_topology(phones: Sequence[str], settings: TopologySettings) -> tuple[Topology, np.ndarray]:
    """The topology of silence, spoken noise and `phones`, and its starting probabilities [roots, slots]."""
    exceptions = settings.unit_states or {}
    strangers = sorted(set(exceptions) - set(phones))
    if strangers or min(exceptions.values(), default=1) < 1:
        raise UserError(
            f"topology.unit_states={exceptions} must give one state or more to units among: {' '.join(phones[:60])}"
        )
    usual = _checked(settings.matrix) if settings.matrix else shape_matrix(settings.states, settings.shape)
    matrices = [_silence_matrix(settings.silence_states)] * len(NON_SPEECH)
    matrices += [shape_matrix(exceptions[p], settings.shape) if p in exceptions else usual for p in phones]
    rows = [(state, row) for matrix in matrices for state, row in enumerate(matrix)]
    slots = 1 + max(np.count_nonzero(np.delete(row, state)) for state, row in rows)
    successors, probabilities = np.full((len(rows), slots), UNUSED), np.zeros((len(rows), slots))
    for root, (state, row) in enumerate(rows):
        targets = [state] + [target for target in np.flatnonzero(row) if target != state]
        successors[root, : len(targets)] = [EXIT if target == len(row) - 1 else target for target in targets]
        probabilities[root, : len(targets)] = row[targets] / row.sum()
    successors[probabilities == 0] = UNUSED
    return Topology((*NON_SPEECH, *phones), np.array([len(m) for m in matrices]), successors), probabilities


def shape_matrix(states: int, shape: str) -> np.ndarray:
    """Relative weights [states, states + 1]; the last column is the exit."""
    matrix = 3 * np.eye(states, states + 1) + np.eye(states, states + 1, 1)
    if shape == "bakis":
        matrix[:, :states] += 0.25 * np.eye(states, states, 2)
    elif shape == "ergodic":
        matrix[:, :states] += (1 - np.eye(states)) / states
    return matrix


def _silence_matrix(states: int) -> np.ndarray:
    """A first and a last state, with all between them connected to each other."""
    matrix = shape_matrix(states, "linear")
    if states > 3:
        matrix[: states - 1, 1 : states - 1] = matrix[1 : states - 1, states - 1] = matrix[0, 0] = 1
    return matrix


def _checked(rows: Sequence[Sequence[float]]) -> np.ndarray:
    states = len(rows)
    if any(len(row) != states + 1 or min(row) < 0 or abs(sum(row) - 1) > 1e-3 for row in rows):
        raise UserError(
            f"topology.matrix has {states} rows, so each needs {states + 1} probabilities that sum to one: "
            "one for each state, then one for the exit."
        )
    matrix = np.array(rows, np.float64)
    reach = np.eye(states + 1, dtype=bool)
    reach[:states] |= matrix > 0
    reach = np.linalg.matrix_power(reach, states)
    if not (reach[0].all() and reach[:, states].all()):
        raise UserError("In topology.matrix, every state must lie on a path from the first state to the exit.")
    return matrix
