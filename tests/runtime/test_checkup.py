"""Each check passes on sound parts, and fails on a fault that is put into them."""

import getpass
import re
import socket
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch

from gmmhmm import ops
from gmmhmm.acoustic import pdf_scores
from gmmhmm.features import mfcc
from gmmhmm.graph.engines.openfst_engine import OpenFstEngine
from gmmhmm.runtime.checkup import engines, installation, parity, sections
from gmmhmm.runtime.checkup.findings import anonymous
from gmmhmm.statistics.device_occupancy import GaussianShares
from tests.test_licences import ROOT, tomllib


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda:0", marks=pytest.mark.cuda)])
@pytest.mark.parametrize("backend", ["auto", "reference"])
@pytest.mark.parametrize("name", sections._PARITY.values())
def test_sound_kernels_pass(name, backend, device):
    finding = parity.check(name, device, backend)
    assert finding.status == "ok", finding.detail


def one_changed(tensor, by):
    """One value in the first row, and with no effect on any gradient."""
    change = torch.zeros(tensor.shape, dtype=tensor.dtype)
    change.view(-1)[0] = by
    return tensor + change


def wrong_gradient(totals):
    return 1.01 * totals - 0.01 * totals.detach()


FAULTS = [
    ("features", mfcc, "mfcc", lambda found: [one_changed(found[0], 0.05), found[1]], "cepstra"),
    ("features", mfcc, "mfcc", lambda found: found[:1], "cepstra: the shape"),
    ("scores", pdf_scores, "all_scores", lambda found: one_changed(found, torch.nan), "all pdfs"),
    ("scores", pdf_scores, "chosen_scores", lambda found: one_changed(found, 0.01), "chosen pdfs"),
    ("scores", parity, "cell_scores", lambda found: one_changed(found, 0.01), "single cells"),
    ("forward_backward", ops, "log_likelihood", lambda found: one_changed(found, -torch.inf), "totals"),
    ("forward_backward", ops, "log_likelihood", wrong_gradient, "occupancy"),
    ("viterbi", ops, "viterbi", lambda found: (found[0], one_changed(found[1], 1)), "paths"),
    ("posteriors", parity, "select_cells", lambda found: (found[0], one_changed(found[1], 0.01)), "weights"),
    ("statistics", GaussianShares, "moments", lambda found: replace(found, count=found.count - 0.5), "counts"),
    ("statistics", GaussianShares, "expected_rows", lambda found: one_changed(found, 0.5), "sums by frame"),
]


@pytest.mark.parametrize(("name", "owner", "function", "spoil", "blamed"), FAULTS, ids=[row[-1] for row in FAULTS])
def test_a_wrong_result_fails(monkeypatch, name, owner, function, spoil, blamed):
    sound = getattr(owner, function)

    def faulty(*arguments, **options):
        result = sound(*arguments, **options)
        return result if options.get("backend") == "reference" else spoil(result)

    monkeypatch.setattr(owner, function, faulty)
    finding = parity.check(name, "cpu", "auto")
    assert finding.status == "FAIL" and finding.detail.startswith(blamed)


def test_products_with_the_digits_of_tf32_fail(monkeypatch):
    addmm = torch.addmm

    def as_tf32(tensor):
        return ((tensor.contiguous().view(torch.int32) + 2**12) & -(2**13)).view(torch.float32)

    monkeypatch.setattr(torch, "addmm", lambda bias, left, right: addmm(bias, as_tf32(left), as_tf32(right)))
    assert parity.check("scores", "cpu", "reference").status == "FAIL"


def test_an_engine_that_composes_wrongly_fails(monkeypatch):
    assert engines.openfst().status == "ok"
    monkeypatch.setattr(OpenFstEngine, "compose", lambda self, left, right: left)
    assert engines.openfst().status == "FAIL"


@pytest.mark.k2
def test_real_k2_passes():
    assert [engines.k2().status, engines.k2_search("cpu").status] == ["ok", "ok"]


def test_no_k2_is_no_failure_and_says_where_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "k2", None)
    finding = engines.k2()
    assert finding.status == "" and f"torch {torch.__version__} from https://k2-fsa" in finding.detail


def test_kernels_with_nowhere_to_be_kept_fail(monkeypatch):
    assert installation.numba_cache().status == "ok"
    monkeypatch.setattr("gmmhmm.acoustic.scorer.score_column", SimpleNamespace(stats=SimpleNamespace(cache_path=None)))
    assert installation.numba_cache().status == "FAIL"


def test_every_requirement_is_checked_and_the_k2_extra_asks_pip_for_nothing():
    """PyPI has no k2 for a current torch, so any requirement of it would fail or bring a wheel that cannot load."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert {re.match(r"[\w.-]+", line)[0] for line in project["dependencies"]} == set(installation.LIBRARIES)
    assert project["optional-dependencies"]["k2"] == []


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("in /nfs/people/ada/venv, not /nfs/people/ada.", "in ~/venv, not ~."),
        (
            "/scratch/ada/cache /tmp/pytest-of-ada/x /w/ada_2",
            "/scratch/<user>/cache /tmp/pytest-of-<user>/x /w/<user>_2",
        ),
        ("denied: '/mnt/c/My Files/Ada/x'", "denied: '/mnt/c/My Files/<user>/x'"),
        (r"C:\Users\other\x and /home/other/y", r"C:\Users\<user>\x and /home/<user>/y"),
        ("/local/node7/tmp", "/local/<host>/tmp"),
        ("https://me:token@example.org/x", "https://<login>@example.org/x"),
        ("RTX 6000 Ada, at /opt/adapt", "RTX 6000 Ada, at /opt/adapt"),
    ],
)
def test_names_and_logins_are_hidden(monkeypatch, text, shown):
    monkeypatch.setenv("HOME", "/nfs/people/ada")
    monkeypatch.setattr(getpass, "getuser", lambda: "ada")
    monkeypatch.setattr(socket, "gethostname", lambda: "node7.example.org")
    assert anonymous(text) == shown
