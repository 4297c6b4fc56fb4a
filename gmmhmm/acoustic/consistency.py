"""Checks of a stored model. The kernels check no bounds, so these must come first.

Each raises a ValueError that names the field of model.json, or the tensor, that is at fault.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.neighbours import edge_unit
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.refiner import AS_RECORDED, STATES, Refiner
from gmmhmm.acoustic.time_delay import Network, weight_shapes
from gmmhmm.acoustic.topology import EXIT, NON_SPEECH, POSITIONS, UNUSED, Topology
from gmmhmm.acoustic.tree import LEAF, LEFT, LEFT_UNIT, POSITION, RIGHT, RIGHT_UNIT, Tree
from gmmhmm.features.fine import NARROW, WIDE, has_fine_frames
from gmmhmm.features.settings import FeatureSettings

_SUM_TOLERANCE = 0.01  # of probabilities, which may have been stored in half precision
# Far outside what training gives, and narrow enough for scores to stay finite in float32.
_MAX_MAGNITUDE = 1e9
_MAX_NETWORK_WEIGHT = 1e4
_MIN_VARIANCE = 1e-15
_BRANCH_WEIGHT_RANGE = (0.01, 100)
_LIFTER_RANGE = (1e-6, 1e6)

_INDICES = (torch.int64, torch.int32)
_REALS = (torch.float16, torch.float32, torch.float64)


class _Form(NamedTuple):
    axes: int
    dtypes: tuple[torch.dtype, ...]


# By the last part of a tensor's name.
_FORMS = {
    "transform": _Form(2, (torch.float64,)),
    "sizes": _Form(1, _INDICES),
    "successors": _Form(2, _INDICES),
    "nodes": _Form(2, _INDICES),
    "questions": _Form(2, (torch.bool,)),
    "roots": _Form(1, _INDICES),
    "shared_pdfs": _Form(1, _INDICES),
    "transitions": _Form(2, (torch.float32, torch.float64)),
    "occupancy": _Form(1, (torch.float32, torch.float64)),
    "durations": _Form(2, (torch.float32, torch.float64)),
    "weights": _Form(1, _REALS),
    "means": _Form(2, _REALS),
    "variances": _Form(2, _REALS),
    "factors": _Form(3, _REALS),
    "codebook": _Form(2, _REALS),
    "scales": _Form(1, _REALS),
    "log_probabilities": _Form(3, _REALS),
    "is_known": _Form(1, (torch.bool,)),
    "projection": _Form(2, _REALS),
    "whitening": _Form(2, _REALS),
    "centres": _Form(2, _REALS),
    "classes": _Form(1, _INDICES),
    "words_only": _Form(0, (torch.bool,)),
    "contexts": _Form(1, (torch.int64,)),
    "coefficients": _Form(2, (torch.float32,)),
    "matrix": _Form(2, _REALS),
    "bias": _Form(1, _REALS),
}


def check_tensor_forms(tensors: Mapping[str, Tensor]) -> None:
    """Each tensor has the type and the number of axes that its name calls for."""
    for name, tensor in tensors.items():
        kind = name.rpartition(".")[2]
        form = _FORMS.get(kind)
        if form is None:
            continue
        _require(tensor.ndim == form.axes, f"{name} has {tensor.ndim} axes, and needs {form.axes}")
        _require(tensor.dtype in form.dtypes, f"{name} is of type {tensor.dtype}, and needs {form.dtypes[0]}")
        _require(tensor.numel() > 0 or kind == "questions", f"{name} is empty")


def check_consistency(model: Model) -> None:
    """Every shape and index in the model agrees with what it refers to."""
    _check_topology(model.topology)
    _check_tree(model.tree, model.topology)
    _check_tables(model)
    for role, output in model.outputs.items():
        _require_fit(output.is_consistent(), f"the tensors of {role}")
        _require_fit(output.pdf_count == model.tree.pdf_count, f"{role} and tree.roots")
        _require_fit(output.dimension == model.front_end.dimension, f"{role} and transform")
    if model.ml_output:
        _require_fit(_are_twins(model.ml_output, model.output), "ml_output and output")
    if model.network:
        _check_network(model.network, model.front_end.dimension, model.tree.pdf_count)
    if model.clear_speech:
        is_one_pdf = model.clear_speech.is_consistent() and model.clear_speech.pdf_count == 1
        _require_fit(is_one_pdf, "the tensors of clear_speech")
        _require_fit(model.clear_speech.dimension == model.front_end.dimension, "clear_speech and transform")
    if model.refiner:
        _check_refiner(model.refiner, len(model.topology.phones))
    if model.calibration:
        _require_fit(model.calibration.fits(len(model.topology.phones)), "the tensors of calibration and phones")


def check_values(model: Model) -> None:
    """The settings and parameters of a consistent model are in their ranges."""
    silence = model.silence_probability
    _require(0 <= silence <= 1, f"silence_probability={silence} is out of range: it must be between 0 and 1")
    edges = model.edge_silence
    _require(0 <= edges.at_start <= 1, "edge_silence.at_start must be between 0 and 1")
    corrections = (edges.end_after_silence, edges.end_after_speech)
    _require(all(0 <= value <= _MAX_MAGNITUDE for value in corrections), "edge_silence has a correction out of range")
    least, most = _BRANCH_WEIGHT_RANGE
    _require(least <= model.branch_weight <= most, f"branch_weight must be between {least} and {most}")
    _check_phone_names(model.topology.phones)
    _check_features(model.front_end.settings)
    _require_between(model.front_end.transform, "transform", -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
    _require_between(model.occupancy, "occupancy", 0, torch.finfo(torch.float32).max)

    _require_between(model.transitions, "transitions", 0, 1 + _SUM_TOLERANCE)
    _require_ones(model.transitions.sum(1), "transitions")
    is_unused = model.topology.successors[model.tree.roots] == UNUSED
    _require_fit(not model.transitions.numpy()[is_unused].any(), "transitions and topology.successors")
    if model.durations is not None:
        _require_between(model.durations, "durations", 0, 1 + _SUM_TOLERANCE)
        _require_ones(model.durations[:, :-1].sum(1), "durations")
    for role, output in model.outputs.items():
        _check_output_values(output, role)
    if model.clear_speech:
        _check_output_values(model.clear_speech, "clear_speech")
    if model.refiner:
        _check_refiner_values(model.refiner, model.front_end.settings)
    if model.network:
        _require_between(model.network.occupancy, "network.occupancy", 0, torch.finfo(torch.float32).max)
        for name, tensor in model.network.weights.items():
            _require_between(tensor, f"network.{name}", -_MAX_NETWORK_WEIGHT, _MAX_NETWORK_WEIGHT)
    if model.calibration:
        coefficients = torch.from_numpy(model.calibration.coefficients)
        _require_between(coefficients, "calibration.coefficients", -_MAX_MAGNITUDE, _MAX_MAGNITUDE)


def _are_twins(first: Output, second: Output) -> bool:
    """Whether each Gaussian of one has its like in the other."""
    return isinstance(first, DiagonalGmm) and isinstance(second, DiagonalGmm) and torch.equal(first.sizes, second.sizes)


def _check_topology(topology: Topology) -> None:
    sizes = topology.sizes
    successors = topology.successors
    _require_fit(
        len(topology.phones) == len(sizes),
        f"phones, which lists {len(topology.phones)}, and topology.sizes, which has {len(sizes)},",
    )
    sizes_are_sensible = sizes.min() > 0 and sizes.max() <= len(successors)
    _require_fit(sizes_are_sensible and sizes.sum() == len(successors), "topology.sizes and topology.successors")
    stay_in_phone = successors.min() >= EXIT and (successors < sizes[topology.root_phones, None]).all()
    _require(stay_in_phone, "topology.successors names a state that its phone lacks")

    states = np.arange(len(successors)) - topology.first_root[topology.root_phones]
    is_self_loop = (successors[:, 0] == states) | (successors[:, 0] == UNUSED)
    _require(is_self_loop.all(), "topology.successors must have self-loops in its first column")
    can_exit = np.isfinite(topology.frames_to_exit)
    _require(can_exit.all(), "topology.successors has a state from which its phone cannot end")


def _check_tree(tree: Tree, topology: Topology) -> None:
    root_count = len(topology.successors)
    every_root_has_a_pdf = np.array_equal(np.unique(tree.roots), np.arange(root_count))
    _require_fit(every_root_has_a_pdf, "tree.roots and topology.successors")
    _require(tree.nodes.shape[1] == 4 and len(tree.nodes) >= root_count, "tree.nodes has the wrong shape")

    if tree.shared_pdfs is not None:
        _require_fit(len(tree.shared_pdfs) == len(tree.roots), "tree.shared_pdfs and tree.roots")
        used = np.unique(tree.shared_pdfs)
        _require(np.array_equal(used, np.arange(len(used))), "tree.shared_pdfs leaves out a pdf")

    key, state_or_question, yes, no = tree.nodes.T
    is_leaf = key == LEAF
    phones = len(topology.phones)
    neighbours = edge_unit(phones) + 1
    answers = {LEAF: 0, LEFT: phones, RIGHT: phones, POSITION: POSITIONS, LEFT_UNIT: neighbours, RIGHT_UNIT: neighbours}
    keys = np.unique(key).tolist()
    _require(answers.keys() >= set(keys), "tree.nodes has an unknown key")
    available = np.where(is_leaf, len(tree.roots), len(tree.questions))
    exists = (state_or_question >= 0) & (state_or_question < available)
    _require(exists.all(), "tree.nodes names a pdf or a question that does not exist")
    _require_fit(max(answers[asked] for asked in keys) <= tree.questions.shape[1], "tree.questions and phones")

    # A child that follows its parent rules out cycles.
    parents = np.tile(np.flatnonzero(~is_leaf), 2)
    children = np.concatenate([yes[~is_leaf], no[~is_leaf]])
    follow_parents = ((children > parents) & (children < len(key))).all()
    have_one_parent = len(np.unique(children)) == len(children) and (children >= root_count).all()
    _require(follow_parents and have_one_parent, "tree.nodes does not form trees")

    nodes = roots = np.arange(root_count)  # one level of all the trees, and the root above each node
    while len(nodes):
        ends = is_leaf[nodes]
        _require_fit((tree.roots[state_or_question[nodes[ends]]] == roots[ends]).all(), "tree.nodes and tree.roots")
        nodes = np.concatenate([yes[nodes[~ends]], no[nodes[~ends]]])
        roots = np.tile(roots[~ends], 2)


def _check_tables(model: Model) -> None:
    front_end = model.front_end
    pdf_count = model.tree.pdf_count
    state_count = len(model.tree.roots)
    slots = model.topology.successors.shape[1]
    _require_fit(model.transitions.shape == (state_count, slots), "transitions, tree.roots and topology.successors")
    _require_fit(model.occupancy.shape == (pdf_count,), "occupancy and tree.roots")
    spliced_width = (2 * front_end.context + 1) * front_end.settings.cepstra
    _require_fit(front_end.transform.shape[1] == spliced_width, "transform and features.cepstra")
    if model.durations is not None:
        _require_fit(len(model.durations) == state_count and model.durations.shape[1] > 1, "durations and tree.roots")


def _check_network(network: Network, dimension: int, pdf_count: int) -> None:
    _require_fit(network.occupancy.shape == (pdf_count,), "network.occupancy and tree.roots")
    shapes = weight_shapes(network.architecture, dimension, pdf_count)
    _require_fit(network.weights.keys() == shapes.keys(), "network.dilations and the network's tensors")
    for name, tensor in network.weights.items():
        _require(tensor.shape == shapes[name], f"network.{name} needs the shape {shapes[name]}")


def _check_refiner(refiner: Refiner, phone_count: int) -> None:
    _require(list(refiner.conditions)[:1] == [AS_RECORDED], f"refiner must list {AS_RECORDED} first")
    _require_fit(len(refiner.is_known) == phone_count, "refiner.is_known and phones")
    states = STATES * phone_count
    shapes = {
        "projection": (NARROW, WIDE),
        "means": (states, NARROW),
        "factors": (states, NARROW, NARROW),
        "whitening": (WIDE, WIDE),
        "centres": (states, WIDE),
    }
    for condition_name, condition in refiner.conditions.items():
        for name, tensor in condition.tensors().items():
            _require(tensor.shape == shapes[name], f"refiner.{condition_name}.{name} needs the shape {shapes[name]}")


def _check_refiner_values(refiner: Refiner, settings: FeatureSettings) -> None:
    _require(has_fine_frames(settings), f"features.sample_rate={settings.sample_rate} is too low for a refiner")
    for condition_name, condition in refiner.conditions.items():
        role = f"refiner.{condition_name}"
        _check_output_values(condition.gaussians, role)
        for name, tensor in condition.tensors().items():
            _require_between(tensor, f"{role}.{name}", -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
        _require(math.isfinite(condition.log_determinant), f"{role}.whitening is singular")


def _check_phone_names(phones: tuple[str, ...]) -> None:
    _require(phones[: len(NON_SPEECH)] == NON_SPEECH, f"phones must start with {' and '.join(NON_SPEECH)}")
    for phone, count in Counter(phones).items():
        _require(phone.split() == [phone], f"phones has {phone!r}, which is empty or holds a space")
        _require(count == 1, f"phones lists {phone} more than once")


def _check_features(settings: FeatureSettings) -> None:
    """What `FeatureSettings` leaves open, since a recipe need not know its sample rate."""
    has_frames = settings.shift_samples >= 1 and settings.window_samples >= 2
    _require(has_frames, f"features.sample_rate={settings.sample_rate} is too low for the length of its frames")
    least, most = _LIFTER_RANGE
    lifter_is_sensible = settings.lifter == 0 or least <= settings.lifter <= most
    _require(lifter_is_sensible, f"features.lifter={settings.lifter} is out of range")


def _check_output_values(output: Output, role: str) -> None:
    if isinstance(output, Mixtures):
        _require_between(output.means, f"{role}.means", -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
        _require_between(output.weights, f"{role}.weights", 0, 1 + _SUM_TOLERANCE)
        totals = np.add.reduceat(output.weights.numpy(), output.offsets[:-1])
        _require_ones(torch.from_numpy(totals), f"{role}.weights")
    if isinstance(output, DiagonalGmm):
        _require_between(output.variances, f"{role}.variances", _MIN_VARIANCE, _MAX_MAGNITUDE**2)
    elif isinstance(output, FullGmm):
        _require_between(output.factors, f"{role}.factors", -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
        diagonals = output.factors.diagonal(dim1=1, dim2=2)
        _require_between(diagonals, f"the diagonal of {role}.factors", math.sqrt(_MIN_VARIANCE), _MAX_MAGNITUDE)
    elif isinstance(output, Discrete):
        _require_between(output.codebook, f"{role}.codebook", -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
        _require_between(output.scales, f"{role}.scales", 0, _MAX_MAGNITUDE)
        _require_ones(output.log_probabilities.exp().sum(2), f"{role}.log_probabilities")


def _require(is_sound: bool | np.bool_, problem: str) -> None:
    if not is_sound:
        raise ValueError(problem)


def _require_fit(do_fit: bool | np.bool_, parts: str) -> None:
    _require(do_fit, f"{parts} do not fit each other")


def _require_between(values: Tensor, name: str, least: float, most: float) -> None:
    """NaN is in no range."""
    array = values.numpy()
    for extreme in (array.min(), array.max()):
        _require(least <= extreme <= most, f"{name} holds {extreme:g}, and must be between {least:g} and {most:g}")


def _require_ones(totals: Tensor, name: str) -> None:
    are_ones = np.abs(totals.numpy() - 1) <= _SUM_TOLERANCE
    _require(are_ones.all(), f"{name} has probabilities that do not sum to 1")
