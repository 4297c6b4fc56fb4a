import itertools
import math

import numpy as np
import pytest

from gmmhmm.acoustic.model import EdgeSilence
from gmmhmm.acoustic.topology import is_speech
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.graph.transcript import transcript_graphs
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from tests.models import monophone_model

LEXICON = Lexicon(
    {
        "mer": (Pronunciation(("m", "e", "r"), silence_after=0.2),),
        "aabh": (Pronunciation(("aa", "bh")), Pronunciation(("e",), 0.5, 0.9)),
    }
)
MODEL = monophone_model(LEXICON, states=1, silence_states=1)
TABLE = PronunciationTable.of([None, "mer", "aabh"], LEXICON, MODEL.topology, 0.4)


def label_of(state):
    """A triphone, or a bare name if it is not speech. Each phone has one state, so a root is its phone's number."""
    names = MODEL.topology.phones
    left, right, _, root = state
    if root >= len(names):
        return ""
    if not is_speech(root):
        return names[root]
    return f"{names[left]}-{names[root]}+{names[right]}"


def paths(graphs, utterance):
    """The lexical probability of every sequence of triphones that has no two silences in a row."""
    found = {}

    def walk(state, labels, weight):
        if state == graphs.state_offsets[utterance + 1] - 1:
            assert " ".join(labels[:-1]) not in found
            found[" ".join(labels[:-1])] = math.exp(weight)
        for arc in range(*graphs.arc_offsets[state : state + 2]):
            if graphs.targets[arc] != state:
                walk(
                    graphs.targets[arc],
                    [*labels, label_of(graphs.states[graphs.targets[arc]])],
                    weight + graphs.lexical[arc],
                )

    walk(graphs.state_offsets[utterance], [], 0.0)
    return found


def expected_paths(words):
    noise = (Pronunciation(("spn",)),)
    found = {}
    for variants in itertools.product(*(LEXICON.entries.get(word, noise) for word in words)):
        chances = [0.5, *(variant.silence_after or 0.4 for variant in variants)]
        for pauses in itertools.product((False, True), repeat=len(chances)):
            phones = ["sil"] * pauses[0]
            for variant, pause in zip(variants, pauses[1:]):
                phones += [*variant.phones, *["sil"] * pause]
            around = ["sil", *phones, "sil"]
            labels = [c if c in ("sil", "spn") else f"{a}-{c}+{b}" for a, c, b in zip(around, phones, around[2:])]
            weights = [p * (1 - REPEATED_SILENCE) if pause else 1 - p for p, pause in zip(chances, pauses)]
            found[" ".join(labels)] = math.prod(weights) * math.prod(variant.probability for variant in variants)
    return found


def test_a_batch_holds_exactly_the_paths_of_its_transcripts():
    transcripts = [["mer", "aabh"], ["aabh"], ["aabh", None, "aabh", "aabh", "mer"]]
    graphs = transcript_graphs([TABLE.numbers(words) for words in transcripts], TABLE, MODEL.topology, context=True)
    for utterance, words in enumerate(transcripts):
        assert paths(graphs, utterance) == pytest.approx(expected_paths(words), rel=1e-5)
    assert "sil sil-m+e m-e+r e-r+aa r-aa+bh aa-bh+sil" in paths(graphs, 0)


def test_corrections_depend_on_whether_a_pause_came_before():
    lexicon = Lexicon(
        {"a": (Pronunciation(("e",), 0.5, 0.2, 3.0, 0.7),), "b": (Pronunciation(("m",), 1.0, 0.4, 2.0, 0.1),)}
    )
    table = PronunciationTable.of(["a", "b"], lexicon, MODEL.topology, 0.5, EdgeSilence(0.9, 0.6, 0.25))
    found = paths(transcript_graphs([table.numbers(["a", "b"])], table, MODEL.topology, context=False), 0)
    a, b, once = "sil-e+sil", "sil-m+sil", 1 - REPEATED_SILENCE
    assert found[f"{a} {b}"] == pytest.approx(0.1 * (0.7 * 0.5 * 0.8) * (0.1 * 0.6) * 0.25, rel=1e-5)
    assert found[f"sil {a} sil {b} sil"] == pytest.approx(0.9 * (3 * 0.5 * 0.2) * (2 * 0.4) * 0.6 * once**3, rel=1e-5)


def test_silence_may_repeat():
    graphs = transcript_graphs([TABLE.numbers(["mer"])], TABLE, MODEL.topology, context=False)
    repeats = (graphs.sources == graphs.targets) & (graphs.slots > 0)
    np.testing.assert_allclose(np.exp(graphs.lexical[repeats]), [REPEATED_SILENCE] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    "topology, expected", [({}, [3, 9, 3]), ({"states": 5, "shape": "bakis", "silence_states": 2}, [2, 9, 3])]
)
def test_fewest_frames_take_every_short_cut(topology, expected):
    model = monophone_model(LEXICON, **topology)
    table = PronunciationTable.of([None, "mer", "aabh"], LEXICON, model.topology, silence=0.5)
    assert table.fewest_frames(model.topology).tolist() == expected
