"""Readings and optional tokens, against every way of speaking a transcript."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch

from gmmhmm import ops
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.graph.transcript import Tolerance, transcript_graphs
from gmmhmm.graph.transcript.places import LONGEST_SKIP, OPTIONAL_NOISE, OPTIONAL_WORDS, lay_out
from gmmhmm.lexicon.phrase import Phrase, readings_of
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import posteriors
from tests.graph.test_transcript import LEXICON, MODEL, label_of
from tests.models import draw

NUMBER = Phrase((("mer", "aabh"), ("aabh",)))
COMMENT = Phrase(((None,),), optional=True)
ASIDE = Phrase((("mer",),), optional=True)
TIED = Phrase(NUMBER.readings, optional=True, tied=True)
TERMS = [None, "mer", "aabh", NUMBER, COMMENT, ASIDE, TIED]
TABLE = PronunciationTable.of(TERMS, LEXICON, MODEL.topology, 0.4)


def graphs_of(*transcripts, context=True, tolerance=None):
    return transcript_graphs([TABLE.numbers(terms) for terms in transcripts], TABLE, MODEL.topology, context, tolerance)


def paths(graphs, utterance):
    """The probability of each sequence of (triphone, token), leaving out the repeats of a silence."""
    found = Counter()

    def walk(state, labels, weight):
        if state == graphs.state_offsets[utterance + 1] - 1:
            found[labels[:-1]] += math.exp(weight)
        for arc in range(*graphs.arc_offsets[state : state + 2]):
            target = graphs.targets[arc]
            if target != state:
                label = (label_of(graphs.states[target]), graphs.words[target])
                walk(target, (*labels, label), weight + graphs.lexical[arc])

    walk(graphs.state_offsets[utterance], (), 0.0)
    return dict(found)


def spoken_tokens(terms):
    """Each choice of the positions that are spoken, with its weight."""
    runs = []
    for position, term in enumerate(terms):
        if term == TIED and runs and runs[-1][-1] == position - 1:
            runs[-1].append(position)
        elif getattr(term, "optional", False):
            runs.append([position])
    weights = [OPTIONAL_NOISE if all(terms[place] == COMMENT for place in run) else OPTIONAL_WORDS for run in runs]
    for choices in itertools.product((False, True), repeat=len(runs)):
        skipped = {position for run, spoken in zip(runs, choices) if not spoken for position in run}
        yield [p for p in range(len(terms)) if p not in skipped], math.prod(itertools.compress(weights, choices))


def expected_paths(terms):
    found = Counter()
    noise = (Pronunciation(("spn",)),)
    for positions, weight in spoken_tokens(terms):
        for readings in itertools.product(*(readings_of(terms[position]) for position in positions)):
            owners = [position for position, reading in zip(positions, readings) for _ in reading]
            words = [word for reading in readings for word in reading]
            for variants in itertools.product(*(LEXICON.entries.get(word, noise) for word in words)):
                chances = [0.5, *(variant.silence_after or 0.4 for variant in variants)]
                for pauses in itertools.product((False, True), repeat=len(chances)):
                    weights = [p * (1 - REPEATED_SILENCE) if pause else 1 - p for p, pause in zip(chances, pauses)]
                    weights += [variant.probability for variant in variants]
                    if labels := labelled(variants, owners, pauses):
                        found[labels] += weight * math.prod(weights)
    return dict(found)


def labelled(variants, owners, pauses):
    steps = [("sil", -1)] * pauses[0]
    for variant, owner, following, pause in zip(variants, owners, [*owners[1:], -1], pauses[1:]):
        steps += [(phone, owner) for phone in variant.phones]
        steps += [("sil", owner if owner == following else -1)] * pause
    around = ["sil", *(phone for phone, _ in steps), "sil"]
    return tuple(
        (phone if phone in ("sil", "spn") else f"{left}-{phone}+{right}", owner)
        for left, (phone, owner), right in zip(around, steps, around[2:])
    )


def test_a_batch_holds_exactly_the_ways_of_speaking_its_transcripts():
    random = np.random.default_rng(0)
    transcripts = [[TERMS[n] for n in random.integers(len(TERMS), size=random.integers(1, 4))] for _ in range(25)]
    transcripts += [[ASIDE], [TIED, "mer"], [COMMENT, ASIDE, TIED, "mer"], ["mer", ASIDE, COMMENT, ASIDE]]
    graphs = graphs_of(*transcripts)
    for utterance, terms in enumerate(transcripts):
        assert paths(graphs, utterance) == pytest.approx(expected_paths(terms), rel=1e-5)


def test_plain_words_have_the_same_graph_whatever_else_the_table_holds():
    plain = PronunciationTable.of(TERMS[:3], LEXICON, MODEL.topology, 0.4)
    words = [np.array([1, 2, 0, 2]), np.array([2])]
    first, second = (transcript_graphs(words, table, MODEL.topology, context=True) for table in (plain, TABLE))
    for name in ("states", "words", "first_choice", "instances", "arc_offsets", "targets", "lexical", "events"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_the_worked_example_of_places():
    twenty_one = Phrase((("mer", "aabh"), ("aabh", "aabh")))
    table = PronunciationTable.of([ASIDE, twenty_one], LEXICON, MODEL.topology, 0.4)
    places, skips = lay_out([np.array([0, 1])], table)
    assert places.word.tolist() == [-1, -1, 0, -1, 1, 1, 1, 1, 1, 1, -1, -1]
    assert places.entered_at.tolist() == [-1, -1, 1, -1, 3, -1, 5, 3, -1, 8, -1, 10]
    assert places.leads_to.tolist() == [1, 1, 3, 3, 5, 5, 10, 8, 8, 10, 10, -1]
    assert skips.to_words.tolist() == [[1, 3]]


def test_size_is_linear_in_a_row_of_optional_tokens():
    small, large = (graphs_of(["aabh", *[ASIDE, COMMENT] * count, "aabh"]) for count in (100, 400))
    assert len(large.targets) < 4.2 * len(small.targets)


def frames_of(phones, frames_each=4):
    pdfs = np.repeat([MODEL.topology.phones.index(phone) for phone in phones.split()], frames_each)
    return draw(MODEL.output, pdfs, np.random.default_rng(0)) * 0.1 + MODEL.output.means[pdfs] * 0.9


def best_tokens(terms, features):
    graphs = graphs_of(terms, context=False)
    found = posteriors(MODEL, features, graphs, np.array([0, len(features)]), Pruning.best_path(1e3), dense=False)
    return [token for token, _ in itertools.groupby(graphs.words[found.best_path().states].tolist())]


def test_any_one_of_a_long_row_of_optional_tokens_can_be_spoken_or_none():
    row = [COMMENT] * (2 * LONGEST_SKIP + 3)
    terms = ["aabh", *row, ASIDE, *row, "aabh"]
    assert best_tokens(terms, frames_of("aa bh aa bh")) == [0, len(terms) - 1]
    assert best_tokens(terms, frames_of("aa bh sil m e r sil aa bh")) == [0, -1, len(row) + 1, -1, len(terms) - 1]


def test_a_reading_with_a_pause_inside_stays_one_token():
    assert best_tokens(["mer", NUMBER], frames_of("m e r sil m e r sil aa bh sil")) == [0, -1, 1, -1]


@pytest.mark.parametrize("terms", [[COMMENT], [ASIDE, TIED], ["mer", COMMENT, NUMBER, ASIDE]])
def test_the_banded_search_and_the_ops_agree(terms):
    features = frames_of("sil m e r aa bh sil", frames_each=2)
    graphs = graphs_of(terms)
    exact = Pruning(beam=1e4, scale=1.0, viterbi=False, min_posterior=0.0)
    banded = posteriors(MODEL, features, graphs, np.array([0, len(features)]), exact, dense=False)
    gmm = MODEL.output
    scores = torch.distributions.Normal(gmm.means, gmm.variances.sqrt()).log_prob(features[:, None]).sum(-1)
    dense = graphs.for_ops(torch.from_numpy(graphs.weights(MODEL, lexical_scale=1.0)), graphs.pdfs(MODEL.tree))
    assert banded.log_likelihood.item() == pytest.approx(
        ops.log_likelihood(scores[None], torch.tensor([len(scores)]), dense).item(), rel=1e-4
    )


def test_the_filler_stands_only_between_tokens_and_jumps_whole_tokens():
    graphs = graphs_of([NUMBER, NUMBER], context=False, tolerance=Tolerance(entry_cost=1.0, skip_cost=2.0, jumps=(1,)))
    fillers = np.flatnonzero(graphs.states[:, 3] == graphs.root_count)
    assert graphs.words[fillers].tolist() == [-1, -1, -1]
    jumps = np.isin(graphs.sources, fillers) & (graphs.lexical == -2.0)
    assert list(zip(graphs.sources[jumps], graphs.targets[jumps])) == list(itertools.pairwise(fillers))


@pytest.mark.parametrize(
    "terms, phones",
    [([NUMBER, ASIDE, TIED, COMMENT, "aabh"], "m e r aa bh spn aa bh"), ([ASIDE, TIED], "m e r m e r aa bh")],
)
def test_the_first_choice_is_the_plainest_way_to_speak(terms, phones):
    graphs = graphs_of(terms, context=False)
    assert [MODEL.topology.phones[root] for root in graphs.states[graphs.first_choice, 3]] == phones.split()


def test_fewest_frames_take_the_shortest_reading():
    assert TABLE.fewest_frames(MODEL.topology).tolist() == [1, 3, 1, 1, 0, 0, 0]
    assert TABLE.fewest_frames(MODEL.topology, skipping=False).tolist() == [1, 3, 1, 1, 1, 3, 1]
    assert TABLE.is_one_phone(TABLE.numbers([COMMENT, NUMBER]))
    assert not TABLE.is_one_phone(TABLE.numbers([COMMENT, "mer"]))
