"""The EM loop as the command runs it, on frames drawn from a known model."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch

import gmmhmm
from gmmhmm.acoustic.topology import EXIT
from gmmhmm.features import store
from gmmhmm.features.extraction import Extracted
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from tests.models import draw, monophone_model

WORDS = {"ab": "a b", "bc": "b c", "ca": "c a", "b": "b"}
LEXICON = Lexicon({word: (Pronunciation(tuple(phones.split())),) for word, phones in WORDS.items()})
PLAIN = ["features.cepstra=4", "features.delta_order=0", "features.normalise=none", "topology.states=2"]
PLAIN += ["topology.silence_states=1", "recipe=mono", "recipe.stages.mono.tolerance=0"]
PLAIN += ["trim=false"]  # the frames are drawn from a known model, and do not sound like speech


def stage(**settings):
    return [f"recipe.stages.mono.{key.replace('__', '.')}={value}" for key, value in settings.items()]


@pytest.fixture(scope="module")
def truth():
    model = monophone_model(LEXICON, dimension=4, spread=2.5, states=2, silence_states=1)
    staying = torch.tensor([0.8, 0.5, 0.6, 0.7, 0.75, 0.5, 0.65, 0.8])
    return replace(model, transitions=torch.stack([staying, 1 - staying], 1))


@pytest.fixture(scope="module")
def train(truth, gmmhmm_cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sampled")
    random = np.random.default_rng(0)
    frames = {}
    soundfile.write(folder / "any.wav", np.zeros(16000 * 5), 16000)
    rows = []
    for number in range(330):
        words = random.choice(list(WORDS), random.integers(1, 5))
        pdfs = []
        for phone in ["sil", *" ".join(WORDS[word] for word in words).split(), "sil"]:
            first = truth.topology.first_root[truth.topology.phones.index(phone)]
            for pdf in range(first, first + (1 if phone == "sil" else 2)):
                pdfs += [pdf] * random.geometric(float(truth.transitions[pdf, 1]))
        frames[f"u{number}"] = draw(truth.output, np.array(pdfs), random).numpy()
        rows.append(f"u{number},any.wav,{' '.join(words)},s{number % 7},{number / 100},5\n")
    for name, chosen in (("train", rows[:300]), ("few", rows[:20]), ("valid", rows[300:])):
        (folder / f"{name}.csv").write_text("id,audio,text,speaker,start,end\n" + "".join(chosen))
    (folder / "lexicon.txt").write_text("".join(f"{word} {phones}\n" for word, phones in WORDS.items()))

    def run(*settings, data="train"):
        out = tmp_path_factory.mktemp("run")
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr(store, "extract", lambda chosen, *_: [Extracted(frames[u.id], 1.0, 16000) for u in chosen])
            gmmhmm_cli("train", f"data={data}.csv", "lexicon=lexicon.txt", *PLAIN, *settings, f"out={out}")
        passes = json.loads((out / "report.json").read_text())["passes"]
        return gmmhmm.load(out), [record for record in passes if record["kind"] == "em"]

    return run


@pytest.mark.parametrize(
    "start, algorithm", [("flat", "baum_welch"), ("uniform", "baum_welch"), ("uniform", "viterbi")]
)
def test_known_parameters_are_recovered(train, truth, start, algorithm):
    model, _ = train(*stage(start=start, algorithm=algorithm, gaussians=1, passes=12))
    seen = [0, *range(2, 8)]
    gaussians = model.output.offsets[seen]
    assert (model.output.sizes[seen] == 1).all()
    assert (model.topology.successors[[0, 3], 1] == EXIT).all()
    np.testing.assert_allclose(model.output.means[gaussians], truth.output.means[seen], atol=0.15)
    np.testing.assert_allclose(model.output.variances[gaussians], truth.output.variances[seen], rtol=0.2)
    np.testing.assert_allclose(model.transitions[seen], truth.transitions[seen], atol=0.04)


@pytest.mark.parametrize("algorithm", ["baum_welch", "viterbi"])
def test_likelihood_never_falls_between_splits(train, algorithm):
    model, passes = train(*stage(start="flat", algorithm=algorithm, gaussians=24, passes=14, growth=0.3))
    steps = [(b["likelihood"] - a["likelihood"]) for a, b in itertools.pairwise(passes) if not a["split"]]
    assert model.output.component_count > 16 and len(steps) >= 9
    assert min(steps) > 0


def test_batch_size_does_not_change_the_result(train):
    settings = stage(gaussians=20, passes=5)
    whole, small = (train(*settings, f"trainer.batch_frames={frames}")[0] for frames in ("null", 700))
    for name, tensor in whole.output.tensors().items():
        np.testing.assert_allclose(small.output.tensors()[name], tensor, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(small.transitions, whole.transitions, rtol=1e-6)


def test_a_converged_stage_stops_early(train):
    _, passes = train(*stage(gaussians=1, passes=40, growth=0.0, tolerance=0.001))
    assert 2 < len(passes) < 20 and passes[-1]["gain"] < 0.001 <= passes[-2]["gain"]


def test_held_out_data_stops_the_mixing_up(train):
    settings = stage(gaussians=400, passes=12, growth=1.0, update__split_count=3, update__min_count=0.5)
    free, _ = train(*settings, data="few")
    held, passes = train(*settings, "valid=valid.csv", data="few")
    assert held.output.component_count < free.output.component_count / 2
    assert all("valid_likelihood" in record for record in passes)
