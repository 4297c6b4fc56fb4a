"""Checks that the parts of a stored model fit each other. The kernels check no bounds, so these must come first."""

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import EXIT, Topology
from gmmhmm.acoustic.tree import LEAF, POSITION, Tree


def check_consistency(model: Model) -> None:
    """Raise ValueError unless every shape and index in the model agrees with what it refers to."""
    checks = [
        _topology_is_valid(model.topology, model.tree),
        _tree_is_valid(model.tree),
        _tables_fit(model),
        _outputs_fit(model),
        _durations_fit(model),
    ]
    if not all(checks):
        raise ValueError("its parts do not fit each other")


def _topology_is_valid(topology: Topology, tree: Tree) -> bool:
    root_count = len(topology.successors)
    every_phone_has_states = len(topology.phones) == len(topology.sizes) and topology.sizes.min() > 0
    every_state_is_a_root = topology.sizes.sum() == root_count
    every_root_has_a_tree = every_state_is_a_root and tree.roots.max() + 1 == root_count
    roots_are_nodes = root_count <= len(tree.nodes)
    successors_are_known = topology.successors.min() >= EXIT
    successors_stay_in_phone = (topology.successors < topology.sizes[topology.root_phones, None]).all()
    return all(
        [
            every_phone_has_states,
            every_root_has_a_tree,
            roots_are_nodes,
            successors_are_known,
            successors_stay_in_phone,
        ]
    )


def _tree_is_valid(tree: Tree) -> bool:
    key, pdf_or_question, yes, no = tree.nodes.T
    is_leaf = key == LEAF
    node = np.arange(len(tree.nodes))

    def are_later_nodes(children: np.ndarray) -> bool:
        """A child that follows its parent rules out cycles."""
        return bool(((children > node) & (children < len(node)))[~is_leaf].all())

    none_is_negative = min(tree.roots.min(), pdf_or_question.min()) >= 0
    pdfs_exist = none_is_negative and pdf_or_question[is_leaf].max() < tree.pdf_count
    children_exist = are_later_nodes(yes) and are_later_nodes(no)
    keys_are_known = key.min() >= LEAF and key.max() <= POSITION
    questions_exist = keys_are_known and (pdf_or_question[~is_leaf] < len(tree.questions)).all()
    return all([pdfs_exist, children_exist, questions_exist])


def _tables_fit(model: Model) -> bool:
    front_end = model.front_end
    pdf_count = model.tree.pdf_count
    slots = model.topology.successors.shape[1]
    transitions_fit = model.transitions.shape == (pdf_count, slots)
    occupancy_fits = model.occupancy.shape == (pdf_count,)
    transform_fits = front_end.transform.shape[1] == (2 * front_end.context + 1) * front_end.settings.cepstra
    return transitions_fit and occupancy_fits and transform_fits


def _outputs_fit(model: Model) -> bool:
    checks = []
    for output in (model.output, model.unadapted_output):
        if output is not None:
            checks.append(output.pdf_count == model.tree.pdf_count)
            checks.append(output.dimension == model.front_end.dimension)
            checks.append(output.is_consistent())
    return all(checks)


def _durations_fit(model: Model) -> bool:
    if model.durations is None:
        return True
    return len(model.durations) == model.tree.pdf_count and model.durations.shape[1] > 1
