"""Checks of the FST libraries, on cases that are small enough to work out."""

import importlib
import importlib.util

import numpy as np
import torch

from gmmhmm.graph.engines.choice import choose_engine
from gmmhmm.graph.fst import ArcGroup, Fst
from gmmhmm.runtime.checkup.findings import Finding, verdict
from gmmhmm.runtime.checkup.installation import installed_version, summary_of


def openfst() -> Finding:
    return _composition("openfst")


def k2() -> Finding:
    """A k2 that does not import counts as absent in a run. Here it fails, since someone meant to use it."""
    page = f"https://k2-fsa.github.io/k2/{'cuda' if torch.version.cuda else 'cpu'}.html"
    remedy = f"Take the wheel for torch {torch.__version__} from {page}"
    if importlib.util.find_spec("k2") is None:
        return Finding(f"not installed, and optional. {remedy}")
    version = installed_version("k2") or "it"
    try:
        importlib.import_module("k2").Fsa  # noqa: B018
    except Exception as error:
        return verdict(False, f"{version} does not import ({summary_of(error)}). {remedy}")
    found = _composition("k2")
    return found._replace(detail=f"{version}; {found.detail}")


def k2_search(device: str) -> Finding:
    """The better of two arcs, which score -1 and -2, over one frame. A wheel for the CPU alone fails on a GPU."""
    library = importlib.import_module("k2")
    graph = library.Fsa.from_str("0 1 1 0\n0 1 2 0\n1 2 -1 0\n2").to(device)
    scores = torch.tensor([[[-9.0, -1.0, -2.0]]], device=device)
    frames = library.DenseFsaVec(scores, supervision_segments=torch.tensor([[0, 0, 1]], dtype=torch.int32))
    lattice = library.intersect_dense_pruned(
        library.create_fsa_vec([graph]), frames, search_beam=9, output_beam=9, min_active_states=1, max_active_states=9
    )
    best = float(lattice.get_tot_scores(log_semiring=False, use_double_scores=True))
    return verdict(best == -1, f"best path {best:g}, of -1")


def _composition(name: str) -> Finding:
    """1:2/-1 and 3:4/-1, composed with 2:5/-2, leave only 1:5/-3."""
    left = Fst.from_groups([ArcGroup(source=0, target=1, ilabel=[1, 3], olabel=[2, 4], weight=-1.0)], final_state=1)
    right = Fst.from_groups([ArcGroup(source=0, target=1, ilabel=2, olabel=5, weight=-2.0)], final_state=1)
    composed = choose_engine(name).compose(left, right)
    arcs = np.stack([composed.ilabel, composed.olabel, composed.weight], axis=1).tolist()
    is_right = arcs == [[1, 5, -3]]
    return verdict(is_right, "composes" if is_right else f"a composition gave the arcs {arcs}")
