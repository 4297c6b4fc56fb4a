"""N-best lists, oracles, rescoring and files, each against the enumeration of a lattice's paths."""

import math
from dataclasses import replace

import kaldialign
import kaldifst
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.lookup import WordScorer
from gmmhmm.search.lattice import rescoring
from gmmhmm.search.lattice.hypotheses import nbest, oracle_errors
from gmmhmm.search.lattice.lattice_files import SavedLattice, openfst_text, read_slf, slf_text, symbol_table_text
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice

WORDS = ("to", "two", "tool", "ooh")
LM_WEIGHT = 2.5
INSERTION_PENALTY = 0.3
WEIGHTS = LM_WEIGHT, INSERTION_PENALTY
seeds = pytest.mark.parametrize("seed", range(6))


def random_lattice(seed, nodes=7):
    random = np.random.default_rng(seed)
    target = np.arange(1, nodes).repeat(3)
    source = np.maximum(target - np.tile([1, 1, 2], nodes - 1), 0)
    word = random.integers(NO_WORD, len(WORDS), len(target))
    return Lattice(WORDS, np.arange(nodes) / 10, source, target, word, *random.normal(-2, 1, (3, len(target))))


def paths(lattice, node=0):
    if node == len(lattice.times) - 1:
        return [[]]
    return [
        [arc, *rest] for arc in np.flatnonzero(lattice.source == node) for rest in paths(lattice, lattice.target[arc])
    ]


def words_of(lattice, path):
    return [lattice.words[word] for word in lattice.word[path] if word != NO_WORD]


def total(lattice, path, language=None):
    language = lattice.language[path].sum() if language is None else language
    language += lattice.pronunciation[path].sum() - INSERTION_PENALTY * len(words_of(lattice, path))
    return lattice.acoustic[path].sum() + LM_WEIGHT * language


def ranking(scored):
    best = dict(sorted(scored, key=lambda pair: pair[1]))
    return sorted(best.items(), key=lambda pair: -pair[1])


def assert_ranks(lattice, expected, tolerance=1e-6):
    found = nbest(lattice, 10**6, *WEIGHTS)
    assert {h.text: h.score for h in found} == pytest.approx(dict(expected), abs=tolerance)
    assert [h.score for h in found] == pytest.approx([score for _, score in expected], abs=tolerance)


@seeds
def test_nbest_lists_each_sentence_once_by_its_best_path(seed):
    lattice = random_lattice(seed)
    expected = ranking((" ".join(words_of(lattice, path)), total(lattice, path)) for path in paths(lattice))
    assert_ranks(lattice, expected)
    assert [h.text for h in nbest(lattice, 3, *WEIGHTS)] == [text for text, _ in expected[:3]]


@pytest.mark.parametrize("words", [("oh", "o"), ("o", "oh")])
@pytest.mark.parametrize(("lead", "expected"), [(0, "o"), (1e-5, "o"), (0.01, "oh")])
def test_of_homophones_that_tie_the_one_that_sorts_first_wins(words, lead, expected):
    acoustic = np.array([lead * (word == "oh") for word in words])
    lattice = Lattice(
        words, np.arange(2.0), np.zeros(2, int), np.ones(2, int), np.arange(2), acoustic, *np.zeros((2, 2))
    )
    assert lattice.text(*WEIGHTS) == lattice.best(*WEIGHTS)[0].label == nbest(lattice, 1, *WEIGHTS)[0].text == expected


def test_nbest_begins_with_the_best_path_among_countless_ties():
    target = np.arange(1, 201).repeat(2)
    lattice = Lattice(WORDS, np.arange(201.0), target - 1, target, np.tile([0, 1], 200), *np.full((3, 400), -0.1))
    found = [h.text for h in nbest(lattice, 5, *WEIGHTS)]
    assert len(set(found)) == 5 and found[0] == lattice.text(*WEIGHTS)


@seeds
def test_confidence_is_the_share_of_paths_with_that_word_there(seed):
    lattice = random_lattice(seed)
    every = paths(lattice)
    shares = np.exp(np.array([total(lattice, path) for path in every]) / LM_WEIGHT)
    for word in lattice.best(*WEIGHTS):
        middle = (word.start + word.end) / 2
        covers = (lattice.times[lattice.source] <= middle) & (middle < lattice.times[lattice.target])
        agree = [(covers & (lattice.word == WORDS.index(word.label)))[path].any() for path in every]
        assert word.confidence == pytest.approx(shares[agree].sum() / shares.sum(), abs=1e-4)


@seeds
@pytest.mark.parametrize("reference", ["to", "two to l ooh ooh to", "ooh x to to two x x x to l two"])
def test_oracle_is_the_least_edit_distance_of_any_path(seed, reference):
    lattice = random_lattice(seed)
    tokens = reference.split()

    def spell(word):
        return ["to", "l"] if word == "tool" else [word]

    hypotheses = {tuple(token for word in words_of(lattice, path) for token in spell(word)) for path in paths(lattice)}
    assert oracle_errors(lattice, tokens, spell) == min(
        kaldialign.edit_distance(tokens, h)["total"] for h in hypotheses
    )


@seeds
def test_rescoring_gives_every_sentence_its_exact_probability(seed, trigram):
    def log_probability(words):
        ids = [trigram.vocabulary.ids[word] for word in ["<s>", *words, "</s>"]]
        return trigram.log_probs(np.array([[-1, *ids][end - 3 : end] for end in range(3, len(ids) + 2)])).sum()

    lattice = random_lattice(seed, nodes=6)
    spoken = [(words_of(lattice, path), path) for path in paths(lattice)]
    expected = ranking((" ".join(words), total(lattice, path, log_probability(words))) for words, path in spoken)
    assert_ranks(rescoring.rescored(lattice, WordScorer.of(trigram, lattice.words), *WEIGHTS), expected, 1e-4)


@seeds
def test_pruning_keeps_the_arcs_of_the_paths_within_the_beam(seed):
    lattice = random_lattice(seed)
    scored = [(total(lattice, path), path) for path in paths(lattice)]
    best, _ = max(scored)
    near = sorted({arc for score, path in scored if score >= best - 6 for arc in path})
    assert lattice.pruned(*WEIGHTS, beam=6).acoustic.tolist() == lattice.acoustic[near].tolist()


@seeds
def test_joined_lattices_hold_each_sentence_of_one_before_each_of_the_other(seed):
    first, second = random_lattice(seed, nodes=4), random_lattice(seed + 10, nodes=3)
    second = replace(second, times=second.times + first.times[-1])
    expected = ranking(
        (" ".join(words_of(first, start) + words_of(second, end)), total(first, start) + total(second, end))
        for start in paths(first)
        for end in paths(second)
    )
    joined = Lattice.joined([first, second])
    assert_ranks(joined, expected)
    np.testing.assert_allclose(joined.times, np.arange(6) / 10)


def test_rescoring_that_outgrows_its_room_starts_again(trigram, monkeypatch):
    lattice = random_lattice(0)
    scorer = WordScorer.of(trigram, lattice.words)
    expected = nbest(rescoring.rescored(lattice, scorer, *WEIGHTS), 50, *WEIGHTS)
    monkeypatch.setattr(rescoring, "_FIRST_ROOM", 1)
    assert nbest(rescoring.rescored(lattice, scorer, *WEIGHTS), 50, *WEIGHTS) == expected


def test_rescoring_bounds_the_histories_at_a_node(trigram, monkeypatch):
    monkeypatch.setattr(rescoring, "MAX_HISTORIES", 1)
    searched = random_lattice(0)
    lattice = rescoring.rescored(searched, WordScorer.of(trigram, searched.words), *WEIGHTS)
    assert len(set(lattice.times)) == len(lattice.times) and paths(lattice)


@seeds
def test_openfst_compiles_our_text_and_finds_the_same_path(seed, tmp_path):
    lattice = random_lattice(seed)
    (tmp_path / "words.txt").write_text(symbol_table_text(WORDS))
    table = kaldifst.SymbolTable.read_text(str(tmp_path / "words.txt"))
    fst = kaldifst.compile(openfst_text(SavedLattice("u", lattice, *WEIGHTS)), isymbols=table, osymbols=table)
    _, _, labels, cost = kaldifst.get_linear_symbol_sequence(kaldifst.shortest_path(fst))
    best = max(paths(lattice), key=lambda path: total(lattice, path))
    assert [table.find(label) for label in labels] == words_of(lattice, best)
    assert -cost.value == pytest.approx(total(lattice, best), abs=1e-3)


def test_slf_keeps_scores_weights_and_awkward_names(tmp_path):
    lattice = replace(random_lattice(0), words=("'em", "a\\b=c", "né\u00a0e", '"q"'))
    (tmp_path / "a.slf").write_text(slf_text(SavedLattice("s 1/u", lattice, *WEIGHTS)), encoding="utf-8")
    saved = read_slf(tmp_path / "a.slf")
    assert (saved.id, saved.lm_weight, saved.insertion_penalty) == ("s 1/u", *WEIGHTS)
    assert saved.lattice.times.tolist() == lattice.times.tolist()
    assert_ranks(saved.lattice, [(h.text, h.score) for h in nbest(lattice, 10**6, *WEIGHTS)], 1e-3)


def test_slf_keeps_words_that_are_spelt_as_its_markers(tmp_path):
    lattice = replace(random_lattice(0), words=("!NULL", "\\!NULL", "!EXIT", "<eps>"))
    (tmp_path / "a.slf").write_text(slf_text(SavedLattice("u", lattice, *WEIGHTS)))
    saved = read_slf(tmp_path / "a.slf")
    assert set(saved.lattice.words) == set(lattice.words)
    assert_ranks(saved.lattice, [(h.text, h.score) for h in nbest(lattice, 10**6, *WEIGHTS)], 1e-3)


def test_openfst_text_tells_the_word_eps_from_no_word():
    words = ("<eps>", "\\<eps>", "!NULL", "to")
    symbols = ["\\<eps>", "\\\\<eps>", "!NULL", "to"]
    assert symbol_table_text(words).split()[::2] == ["<eps>", *symbols]
    lattice = replace(random_lattice(0), words=words)
    labels = [line.split()[2] for line in openfst_text(SavedLattice("u", lattice, *WEIGHTS)).splitlines()[:-1]]
    assert sorted(labels) == sorted("<eps>" if word == NO_WORD else symbols[word] for word in lattice.word)


FOREIGN = """# words on nodes, in no order
VERSION=1.0
base=10 lmscale=2.0
NODES=4 LINKS=4
I=0 time=0.9 W=!NULL
I=1 time=0.5 W="new york"
I=2 time=0.6 W=caf\\303\\251
I=3 time=0.0 W=!NULL
J=0 S=1 E=0
J=1 S=2 E=0
J=2 START=3 END=1 acoustic=-10 language=-1
J=3 S=3 E=2 a=-9 l=-2
"""


def test_slf_from_other_tools(tmp_path):
    (tmp_path / "x.lat").write_text(FOREIGN)
    saved = read_slf(tmp_path / "x.lat")
    found = nbest(saved.lattice, 5, saved.lm_weight, saved.insertion_penalty)
    assert saved.id == "x"
    assert {h.text: h.score / math.log(10) for h in found} == pytest.approx({"new york": -12, "café": -13})


def test_empty_fields_of_slf_name_no_word_and_no_utterance(tmp_path):
    (tmp_path / "x.lat").write_text("UTTERANCE=\n" + FOREIGN.replace('"new york"', ""))
    saved = read_slf(tmp_path / "x.lat")
    assert (saved.id, saved.lattice.words) == ("x", ("café",))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("J=3 S=3 E=2 a=-9 l=-2\n", "", "3 links where its header says 4"),
        ("J=1 S=2 E=0", "J=1 S=0 E=3", "cycle"),
        ("J=1 S=2 E=0", "J=1 S=3 E=0", "one end node"),
        ("J=1 S=2 E=0", "J=1 S=2", "E= is missing"),
        ("a=-9", "a=nan", "not a finite number"),
        ("a=-9", "a=-1e308", "a=-1e308 is out of range"),
        ("lmscale=2.0", "lmscale=1e-320", "lmscale= above 0"),
        ("time=0.0", "time=0.55", "J=2 runs from 0.55 to 0.5 s"),
        ("I=2", "I=1", "line 7: node I=1 is listed again"),
        ("VERSION=1.0", "hello", "line 2"),
    ],
)
def test_damaged_slf_is_explained(tmp_path, old, new, message):
    (tmp_path / "x.lat").write_text(FOREIGN.replace(old, new))
    with pytest.raises(UserError, match=message):
        read_slf(tmp_path / "x.lat")


@given(st.integers(0, len(FOREIGN)), st.integers(0, 12), st.text("=\\\"' \n0123JSEI-.", max_size=4))
def test_any_damage_gives_a_message_or_a_lattice_with_a_path(tmp_path_factory, at, removed, inserted):
    path = tmp_path_factory.getbasetemp() / "damaged.slf"
    path.write_text(FOREIGN[:at] + inserted + FOREIGN[at + removed :])
    try:
        assert nbest(read_slf(path).lattice, 1, *WEIGHTS)
    except UserError as error:
        assert str(path) in str(error)
