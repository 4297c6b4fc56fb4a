"""Export, transcripts' graphs, and networks in place of Gaussians."""

import shutil

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn

import gmmhmm
from gmmhmm import hybrid, ops
from gmmhmm.errors import UserError
from tests.processes import report


class Wrapped(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function, self.dropout = function, nn.Dropout(0.9)

    def forward(self, features):
        return self.function(self.dropout(features))


def test_both_formats_hold_the_frames_that_python_gets(toy, toy_run, model, gmmhmm_cli, tmp_path):
    kaldiio = pytest.importorskip("kaldiio")
    corpus, out = shutil.copytree(toy.test, tmp_path / "corpus"), tmp_path / "out"
    (corpus / "s0/u00.lab").write_text("kami " * 200)
    gmmhmm_cli("export", f"model={toy_run}", f"data={corpus}", f"out={out}")
    data, tensors = hybrid.frames(model, corpus), load_file(out / "frames/00000.safetensors")
    assert {item["id"]: item["reason"] for item in report(out)["skipped"]} == data.skipped
    assert list(data.skipped) == ["s0/u00"] and len(data.features) == 14
    for name, stem, wanted in (("features", "feats", data.features), ("pdfs", "pdfs", data.pdfs)):
        torch.testing.assert_close({key: tensors[f"{name}/{key}"] for key in wanted}, wanted, atol=0, rtol=0)
        with open(out / f"{stem}.ark", "rb") as file:
            archive = dict(kaldiio.load_ark(file))
        for read in (archive, dict(kaldiio.load_scp_sequential(str(out / f"{stem}.scp")))):
            assert list(read) == sorted(wanted) and all(np.array_equal(read[key], wanted[key]) for key in wanted)
    counts = torch.cat(list(data.pdfs.values())).bincount(minlength=model.tree.pdf_count) + 1
    np.testing.assert_allclose(kaldiio.load_mat(str(out / "priors.vec")), counts / counts.sum(), rtol=1e-5)
    assert torch.equal(load_file(out / "priors.safetensors")["log_priors"], data.log_priors)
    for name, pdfs in data.pdfs.items():
        speech = np.flatnonzero(~model.silent_pdfs[pdfs])[[0, -1]] / 100
        assert speech == pytest.approx([toy.truth[name][0][1], toy.truth[name][-1][2]], abs=0.05)


def test_a_transcripts_graph_allows_its_alignment_and_no_other_words(toy, model):
    data = hybrid.frames(model, toy.test / "s0")
    names = list(data.pdfs)
    marks = [nn.functional.one_hot(data.pdfs[name], model.tree.pdf_count).float().log() for name in names]
    scores, lengths = nn.utils.rnn.pad_sequence(marks, batch_first=True).requires_grad_(), list(map(len, marks))
    texts = [data.texts[name] for name in names]
    totals = ops.log_likelihood(scores, lengths, hybrid.graphs(model, texts))
    totals.sum().backward()
    assert totals.isfinite().all()
    torch.testing.assert_close(scores.grad[0, : lengths[0]], marks[0].exp())
    assert ops.log_likelihood(scores, lengths, hybrid.graphs(model, texts[1:] + texts[:1])).isneginf().all()
    with pytest.raises(UserError, match="a list"):
        hybrid.graphs(model, "ma ski")


@pytest.mark.parametrize("long_seconds", [40, 0])
def test_a_network_that_computes_the_gaussians_gives_their_results(toy, model, long_seconds):
    shapes = []

    def gaussians(features):
        shapes.append(features.shape)
        return model.unadapted_output.score(features[0])[None]

    network, paths = Wrapped(gaussians), sorted(toy.test.glob("s1/*.wav"))
    texts, speakers = [path.with_suffix(".lab").read_text() for path in paths], [0] * len(paths)

    def times(**options):
        heard = gmmhmm.Recognizer(model, toy.lm, **options).transcribe_batch(paths, speakers=speakers)
        aligner = gmmhmm.Aligner(model, long_seconds=long_seconds, **options)
        results = [*heard, *aligner.align_batch(paths, texts, speakers=speakers)]
        return [[(word.label, word.start, word.end) for word in result.words] for result in results]

    assert times(network=network) == times(adapt=False)
    assert {(1, *x.shape) for x in hybrid.frames(model, toy.test / "s1").features.values()} <= set(shapes)
    assert network.training and network.dropout.training


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (nn.Identity(), r"returned \[1, \d+, 40\]. It must return"),
        (Wrapped(lambda x: (x, None)), "returned a tuple"),
        (torch.relu, "must be a torch.nn.Module"),
    ],
)
def test_a_wrong_network_is_explained(toy, model, network, message):
    with pytest.raises(UserError, match=message):
        gmmhmm.Recognizer(model, network=network).transcribe(toy.test / "s0/u00.wav")


def test_a_diverged_network_is_explained(toy, model):
    network = nn.Linear(40, model.tree.pdf_count).double()
    nn.init.constant_(network.bias, torch.nan)
    with pytest.raises(UserError, match="NaN"):
        gmmhmm.Aligner(model, network=network).align(toy.test / "s0/u00.wav", "ma")
