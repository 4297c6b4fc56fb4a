import itertools
import math
import random

import numpy as np
import pytest


@pytest.fixture(scope="session")
def texts(tmp_path_factory):
    """Training and test text from a Markov chain over words of Zipf's distribution."""
    generator = random.Random(0)
    words = [f"w{rank}" for rank in range(400)]
    cumulative = list(itertools.accumulate(1 / rank**1.3 for rank in range(1, 401)))

    def sentence():
        ranks = [0]
        for _ in range(generator.randint(1, 9)):
            (rank,) = generator.choices(range(400), cum_weights=cumulative)
            ranks.append(rank if generator.random() < 0.5 else (7 * ranks[-1] + rank % 3) % 60)
        return " ".join(words[rank] for rank in ranks[1:]) + "\n"

    folder = tmp_path_factory.mktemp("texts")
    for name, size in (("train", 2000), ("test", 150)):
        (folder / name).write_text("".join(sentence() for _ in range(size)))
    return folder / "train", folder / "test"


@pytest.fixture(scope="session")
def score():
    def score(model, words):
        total = 0.0
        state = model.start()
        for word in words:
            step, state = model.advance(state, word)
            total += step
        return total + model.finish(state)

    return score


@pytest.fixture(scope="session")
def assert_normalized():
    def check(model, tolerance=1e-7):
        size = len(model.vocabulary)
        rows = np.array(list(itertools.product(range(size), repeat=model.order)))
        np.testing.assert_allclose(np.exp(model.log_probs(rows)).reshape(-1, size).sum(1), 1, atol=tolerance)

    return check


@pytest.fixture(scope="session")
def language():
    def language(graph, max_words):
        """The best weight of every sentence up to a length, found by walking every path."""
        arcs = {}
        columns = [array.tolist() for array in (graph.source, graph.target, graph.label, graph.weight)]
        for source, target, label, arc_weight in zip(*columns):
            arcs.setdefault(source, []).append((target, label, arc_weight))
        found = {}
        best = {}
        stack = [(0, (), 0.0, ())]
        while stack:
            state, words, weight, epsilon_path = stack.pop()
            assert state not in epsilon_path, "a cycle of epsilons"
            if len(words) > max_words or best.get((state, words), -math.inf) >= weight:
                continue
            best[state, words] = weight
            if graph.final[state] > -math.inf:
                found[words] = max(found.get(words, -math.inf), weight + float(graph.final[state]))
            for target, label, arc_weight in arcs.get(state, ()):
                if label:
                    stack.append((target, (*words, graph.words[label - 1]), weight + arc_weight, ()))
                else:
                    stack.append((target, words, weight + arc_weight, (*epsilon_path, state)))
        return found

    return language
