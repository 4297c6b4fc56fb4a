import kaldialign
import numpy as np
import pytest

from gmmhmm.formats.intervals import Interval
from gmmhmm.lexicon.lexicon import ENGLISH_PHONES
from gmmhmm.report import pairing
from gmmhmm.report.pairing import pair_labels, with_closures_joined


def timed(labels, start=0.0):
    labels = labels.split() if isinstance(labels, str) else labels
    return [Interval(label, start + place / 10, start + (place + 1) / 10) for place, label in enumerate(labels)]


@pytest.mark.parametrize(
    ("reference", "hypothesis", "same", "only_similar"),
    [
        ("sil dh ax k ae t", "DH IY0 K AE1", [(1, 0), (3, 2), (4, 3)], [(2, 1)]),
        ("h# w ix n pau el", "W IH2 N sp L sil", [(1, 0), (2, 1), (3, 2), (5, 4)], []),
        ("S T AA1 P", "S AO1 M", [(0, 0)], [(2, 1)]),
        ("ʃ ˈiː t", "SH IY1 T", [(2, 2)], [(0, 0), (1, 1)]),
        ("No, thank you", "no <sil> <unk> YOU", [(0, 0), (1, 2), (2, 3)], []),
        ("the cat sat", "the cut sat", [(0, 0), (2, 2)], []),
        ("sil", "sil", [], []),
        ("", "word", [], []),
        ("word", "", [], []),
    ],
)
def test_worked_examples(reference, hypothesis, same, only_similar):
    assert pair_labels(timed(reference), timed(hypothesis), similar=False) == same
    assert pair_labels(timed(reference), timed(hypothesis)) == sorted(same + only_similar)


def test_the_pairs_belong_to_a_cheapest_edit():
    random = np.random.default_rng(0)
    for _ in range(50):
        first, second = (random.choice(["one", "two", "three"], random.integers(1, 20)).tolist() for _ in range(2))
        pairs = pair_labels(timed(first), timed(second))
        assert all(first[left] == second[right] for left, right in pairs)
        unpaired = np.diff([(-1, -1), *pairs, (len(first), len(second))], axis=0) - 1
        assert unpaired.min() >= 0
        assert unpaired.max(axis=1).sum() == kaldialign.edit_distance(first, second)["total"]


def test_a_part_is_paired_with_the_repetition_at_its_own_time():
    whole = timed("say heed again " * 5)
    assert pair_labels(whole[6:9], whole) == [(0, 6), (1, 7), (2, 8)]
    assert pair_labels(whole, whole[6:9]) == [(6, 0), (7, 1), (8, 2)]


@pytest.mark.parametrize(("shift", "most_labels"), [(0.3, 400), (60.0, 1500)])
def test_a_long_recording_is_paired_piece_by_piece_unless_its_times_are_far_off(shift, most_labels, monkeypatch):
    sizes = []
    search = pairing._cheapest_edit
    monkeypatch.setattr(pairing, "_cheapest_edit", lambda *sides: sizes.append(len(sides[0])) or search(*sides))
    steps = np.random.default_rng(0).integers(1, len(ENGLISH_PHONES), 1500)  # so no phone follows itself
    labels = [ENGLISH_PHONES[number] for number in steps.cumsum() % len(ENGLISH_PHONES)]
    kept = [place for place in range(1500) if place % 17]
    shifted = timed(labels, shift)
    pairs = pair_labels(timed(labels), [shifted[place] for place in kept])
    assert pairs == list(zip(kept, range(len(kept))))
    assert max(sizes) <= most_labels


def test_an_alignment_that_has_slipped_by_a_carrier_phrase_is_not_paired_by_its_times():
    carrier = [f"carrier{number}" for number in range(14)]
    labels = [label for number in range(40) for label in (*carrier, f"target{number}")]
    pairs = pair_labels(timed(labels), timed(labels[:-1], start=1.5))
    assert pairs == [(place, place) for place in range(599)]


def test_a_closure_joins_its_own_release():
    joined = with_closures_joined(timed("dcl jh ih kcl t"))
    assert joined == [Interval("jh", 0.0, 0.2), *timed("dcl jh ih kcl t")[2:]]
