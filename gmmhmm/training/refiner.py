"""Training a model's refiner from its own alignments of a sample of the corpus. It needs no labels."""

import math
import operator
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple, cast

import numpy as np
import torch

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.refiner import AS_RECORDED, STATES, ConditionModel, Refiner
from gmmhmm.acoustic.topology import NOISE
from gmmhmm.align.refinement.hearing import HeardPassage, heard_together
from gmmhmm.align.refinement.passages import passages_of
from gmmhmm.align.refinement.placing import WeightedModel, first_band, state_ends
from gmmhmm.align.review import AlignedUtterance
from gmmhmm.align.speaker_aligner import SpeakerAligner
from gmmhmm.corpus.records import Utterance, texts_of
from gmmhmm.features.fine import NARROW, WIDE, fine_settings, has_fine_frames
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.search.trellis.placement import Band
from gmmhmm.speakers.grouping import by_speaker
from gmmhmm.speakers.pipeline import flattened
from gmmhmm.statistics.refiner import StateScatters, estimate_condition, state_scatters
from gmmhmm.threads import parallel_map
from gmmhmm.training.augmentation import TALKERS, draw_condition, draw_seed

SAMPLE_HOURS = 0.4  # the models are so small that more changes nothing

_ITERATIONS = 3
_MIN_OCCURRENCES = 5  # of a phone whose boundaries are to be moved
_SESSION_PASSAGES = 5  # of one speaker, which share a simulated condition
_SHARES = 4  # into which the gathering is cut; not one for each thread, so that their number changes no sum
_SIMULATED = {
    "room": {"room"},
    "telephone": {"telephone"},
    "babble": {"babble"},
    "noise": {"coloured"},
    "noisy_room": {"room", "coloured"},
}


class _Example(NamedTuple):
    """A passage, and where its states are thought to end."""

    heard: HeardPassage
    recording: np.ndarray  # the samples of its whole utterance
    features: np.ndarray  # wide
    band: Band
    ends: np.ndarray


def train_refiner(model: Model, utterances: Sequence[Utterance], *, simulate: bool, seed: int) -> Refiner | None:
    """None if there is nothing to learn from. With `simulate`, it also has models of rooms, noise and telephones.

    The states begin by sharing each phone evenly, and a few rounds of EM move them to where the sound changes. The
    simulated conditions then take those places as they are, so that they learn where a sound ends and not its echo.
    """
    if not has_fine_frames(model.front_end.settings):
        return None
    aligner = SpeakerAligner(model, AlignmentSettings(refine=False), Compute(), by_turn=False, keep_samples=True)
    speakers = parallel_map(lambda spoken: _examples(aligner, spoken), by_speaker(utterances))
    phone_count = len(model.topology.phones)
    phones = [example.heard.passage.phones for examples in speakers for example in examples]
    if not phones:
        return None
    is_known = np.bincount(np.concatenate(phones), minlength=phone_count) >= _MIN_OCCURRENCES
    is_known[NOISE] = False  # it may be any sound at all

    sessions = [session for examples in speakers for session in _runs(examples, _SESSION_PASSAGES)]
    for _ in range(_ITERATIONS):
        narrow = estimate_condition(_statistics(sessions, phone_count, NARROW), discriminant=False)
        sessions = parallel_map(partial(_realigned, narrow), sessions)
    conditions = {AS_RECORDED: estimate_condition(_statistics(sessions, phone_count, WIDE), discriminant=False)}
    for number, (name, kinds) in enumerate(_SIMULATED.items() if simulate else ()):
        degraded = _degraded(sessions, kinds, seed=(seed, number))
        conditions[name] = estimate_condition(_statistics(degraded, phone_count, WIDE), discriminant=True)
    return Refiner(conditions, torch.from_numpy(is_known))


def _examples(aligner: SpeakerAligner, utterances: Sequence[Utterance]) -> list[_Example]:
    """Of one speaker. An utterance with a flag is left out, since its pauses may hold speech."""
    model = aligner.pipeline.model
    passages = []
    recordings: list[np.ndarray] = []

    def keep(_: str, aligned: AlignedUtterance) -> None:
        for passage in [] if aligned.alignment.flags else passages_of(aligned.alignment, model.topology.phones):
            passages.append(passage)
            recordings.append(cast(np.ndarray, aligned.recording.audio.samples))

    aligner.align(utterances, texts_of(utterances), write=keep)
    heard = heard_together(passages, recordings, fine_settings(model.front_end.settings))
    return [
        _Example(passage, recording, passage.features(wide=True), band, passage.even_ends())
        for passage, recording in zip(heard, recordings)
        if (band := first_band(passage))
    ]


def _realigned(condition: ConditionModel, session: list[_Example]) -> list[_Example]:
    realigned = []
    for example in session:
        ends = state_ends(example.heard, example.band, [WeightedModel.of(condition, example.features[:, :NARROW])])
        realigned.append(example if ends is None else example._replace(ends=ends))
    return realigned


def _degraded(sessions: list[list[_Example]], kinds: set[str], seed: tuple[int, int]) -> list[list[_Example]]:
    """Each session in a condition of these kinds, which is drawn for it."""

    def degrade(number: int) -> list[_Example]:
        session = sessions[number]
        settings = session[0].heard.settings
        random = np.random.default_rng([*seed, number])
        condition = draw_condition(kinds, random)
        talker_count = random.integers(*TALKERS, endpoint=True) if "babble" in kinds else 0
        others = sessions[:number] + sessions[number + 1 :] or sessions
        voices = [others[talker][0].recording for talker in random.choice(len(others), talker_count)]
        recordings = [
            condition.apply(example.recording, settings.sample_rate, voices, draw_seed(random)) for example in session
        ]
        heard = heard_together([example.heard.passage for example in session], recordings, settings)
        return [
            example._replace(heard=passage, features=passage.features(wide=True))
            for example, passage in zip(session, heard)
        ]

    return parallel_map(degrade, range(len(sessions)))


def _statistics(sessions: list[list[_Example]], phone_count: int, width: int) -> StateScatters:
    """Of the first `width` features."""

    def gather(examples: Sequence[_Example]) -> StateScatters:
        features = np.concatenate([example.features[:, :width] for example in examples])
        states = np.concatenate([example.heard.states_of_frames(example.ends) for example in examples])
        return state_scatters(features, states, STATES * phone_count)

    examples = flattened(sessions)
    return reduce(operator.add, parallel_map(gather, _runs(examples, math.ceil(len(examples) / _SHARES))))


def _runs(examples: list[_Example], size: int) -> list[list[_Example]]:
    return [examples[first : first + size] for first in range(0, len(examples), size)]
