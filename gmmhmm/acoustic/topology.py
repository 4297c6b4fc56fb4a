"""The phones, and the HMM of each. docs/architecture.md has the glossary of IDs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lazy import cached_property

# The first phones of every model: silence and spoken noise.
NON_SPEECH = ("sil", "spn")
MIN_NOISE_FRAMES = 3000  # of spoken noise in training, for a model to keep what it has learnt of it
SILENCE, NOISE = 0, 1

# A unit is phone * POSITIONS + its position in the word. SINGLE is BEGIN + END.
INSIDE, BEGIN, END, SINGLE = range(4)
POSITIONS = 4
POSITION_SUFFIXES = ("_I", "_B", "_E", "_S")  # as Kaldi names the units
SILENCE_UNIT = SILENCE * POSITIONS + SINGLE

# Successors other than a state of the same phone.
UNUSED, EXIT = -1, -2

# Starting weights, relative to that of a step to the next state.
_SELF_LOOP_WEIGHT = 3
_SKIP_WEIGHT = 0.25

_MAX_LINEAR_SILENCE_STATES = 3
_ROW_SUM_TOLERANCE = 1e-3
_MAX_PHONES_LISTED = 60


@dataclass(frozen=True, eq=False)
class Topology:
    """The states of each phone's HMM and the transitions between them, without their probabilities.

    Every HMM is entered at its first state. Slot 0 of each state is its self-loop. A left-to-right phone of three
    states has the successors [[0, 1], [1, 2], [2, EXIT]], with UNUSED in any further slots.
    """

    phones: tuple[str, ...]
    sizes: np.ndarray  # [phones]: number of states
    successors: np.ndarray  # [roots, slots]: a state of the same phone, EXIT or UNUSED

    @cached_property
    def first_root(self) -> np.ndarray:
        """[phones + 1]: state s of phone p is root `first_root[p] + s`."""
        return offsets_of(self.sizes)

    @cached_property
    def root_phones(self) -> np.ndarray:
        """[roots]: the phone of each."""
        phones, _ = expand(self.sizes)
        return phones

    @cached_property
    def frames_to_exit(self) -> np.ndarray:
        """[roots]: the fewest frames from entering each to leaving its HMM, by Bellman-Ford; inf with no way out."""
        target_roots = self.first_root[self.root_phones, None] + self.successors.clip(min=0)
        frames = np.full(len(self.successors), np.inf)
        for _ in range(self.sizes.max()):
            onward = np.where(self.successors >= 0, frames[target_roots], np.inf)
            frames = 1 + np.where(self.successors == EXIT, 0, onward).min(axis=1)
        return frames

    @cached_property
    def _inside_units(self) -> dict[str, int]:
        return {phone: number * POSITIONS + INSIDE for number, phone in enumerate(self.phones)}

    def units(self, phones: Sequence[str]) -> list[int]:
        """The units of one pronunciation. Phones 2, 3 and 2 give [9, 12, 10], and phone 2 alone gives [11]."""
        units = [self._inside_units[phone] for phone in phones]
        units[0] += BEGIN
        units[-1] += END
        return units


def is_speech(phones: np.ndarray) -> np.ndarray:
    """Which of some phone numbers are neither silence nor spoken noise."""
    return phones >= len(NON_SPEECH)


def unheard_noise_pdfs(pdf_phones: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """The pdfs of spoken noise if training gave them too few frames to learn from, and otherwise none."""
    is_noise = pdf_phones == NOISE
    is_unheard = occupancy[is_noise].sum() < MIN_NOISE_FRAMES
    return np.flatnonzero(is_noise & is_unheard)


def make_topology(phones: Sequence[str], settings: TopologySettings) -> tuple[Topology, np.ndarray]:
    """The topology of silence, spoken noise and `phones`, and its starting probabilities [roots, slots]."""
    speech_matrices = _speech_matrices(phones, settings)
    matrices = [_silence_matrix(settings.silence_states)] * len(NON_SPEECH) + speech_matrices
    successors, probabilities = _to_slots(matrices)
    topology = Topology(
        phones=(*NON_SPEECH, *phones),
        sizes=np.array([len(matrix) for matrix in matrices]),
        successors=successors,
    )
    return topology, probabilities


def shape_matrix(states: int, shape: str) -> np.ndarray:
    """Relative weights [states, states + 1] of a "linear", "bakis" or "ergodic" HMM; the last column is the exit.

    >>> shape_matrix(3, "bakis").tolist()
    [[3.0, 1.0, 0.25, 0.0], [0.0, 3.0, 1.0, 0.0], [0.0, 0.0, 3.0, 1.0]]
    """
    matrix = _SELF_LOOP_WEIGHT * np.eye(states, states + 1) + np.eye(states, states + 1, k=1)
    if shape == "bakis":
        matrix[:, :states] += _SKIP_WEIGHT * np.eye(states, k=2)
    elif shape == "ergodic":
        matrix[:, :states] += (1 - np.eye(states)) / states
    return matrix


def _speech_matrices(phones: Sequence[str], settings: TopologySettings) -> list[np.ndarray]:
    unit_states = settings.unit_states or {}
    unknown_units = set(unit_states) - set(phones)
    if unknown_units or any(states < 1 for states in unit_states.values()):
        raise UserError(
            f"topology.unit_states={unit_states} must give one state or more to units among: "
            f"{' '.join(phones[:_MAX_PHONES_LISTED])}"
        )
    default = _checked_matrix(settings.matrix) if settings.matrix else shape_matrix(settings.states, settings.shape)
    return [shape_matrix(unit_states[phone], settings.shape) if phone in unit_states else default for phone in phones]


def _silence_matrix(states: int) -> np.ndarray:
    """A first and a last state, with all between them connected to each other."""
    matrix = shape_matrix(states, "linear")
    if states > _MAX_LINEAR_SILENCE_STATES:
        last = states - 1
        matrix[0, :last] = 1
        matrix[1:last, 1 : last + 1] = 1
    return matrix


def _checked_matrix(rows: Sequence[Sequence[float]]) -> np.ndarray:
    """The user's own matrix, if its rows are distributions and all its states can be used."""
    states = len(rows)
    for row in rows:
        if len(row) != states + 1 or min(row) < 0 or abs(sum(row) - 1) > _ROW_SUM_TOLERANCE:
            raise UserError(
                f"topology.matrix has {states} rows, so each needs {states + 1} probabilities that sum to one: "
                "one for each state, then one for the exit."
            )
    matrix = np.array(rows, np.float64)
    within_one_step = np.eye(states + 1, dtype=bool)
    within_one_step[:states] |= matrix > 0
    reachable = np.linalg.matrix_power(within_one_step, states)
    all_are_entered = reachable[0].all()
    all_can_exit = reachable[:, states].all()
    if not (all_are_entered and all_can_exit):
        raise UserError("In topology.matrix, every state must lie on a path from the first state to the exit.")
    return matrix


def _to_slots(matrices: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Successors and probabilities, both [roots, slots], from each phone's relative weights.

    >>> successors, probabilities = _to_slots([np.array([[3, 1, 0], [0, 1, 1]])])
    >>> successors.tolist(), probabilities.tolist()
    ([[0, 1], [1, -2]], [[0.75, 0.25], [0.5, 0.5]])
    """
    rows = [(state, row) for matrix in matrices for state, row in enumerate(matrix)]
    slots = 1 + max(np.count_nonzero(np.delete(row, state)) for state, row in rows)
    successors = np.full((len(rows), slots), UNUSED)
    probabilities = np.zeros((len(rows), slots))
    for root, (state, row) in enumerate(rows):
        exit_column = len(row) - 1
        targets = [state] + [target for target in np.flatnonzero(row) if target != state]
        successors[root, : len(targets)] = [EXIT if target == exit_column else target for target in targets]
        probabilities[root, : len(targets)] = row[targets] / row.sum()
    successors[probabilities == 0] = UNUSED  # a state may have no self-loop
    return successors, probabilities
