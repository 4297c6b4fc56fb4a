"""Kaldi's HMMs, transition states and tree as our topology, transitions and trees."""

from typing import NamedTuple

import numpy as np
import torch

from gmmhmm.acoustic.importers.kaldi_model import Hmm, KaldiModel
from gmmhmm.acoustic.importers.kaldi_tree import KaldiTree
from gmmhmm.acoustic.importers.phones import PhoneSet
from gmmhmm.acoustic.importers.tying import Root, convert_tree
from gmmhmm.acoustic.topology import EXIT, NOISE, SILENCE, SINGLE, UNUSED, Topology
from gmmhmm.acoustic.tree import Tree
from gmmhmm.errors import UserError

_LEAST_PROBABILITY = 1e-10  # of a transition that the HMM has


class Hmms(NamedTuple):
    """Pdfs keep Kaldi's numbers. A spoken noise that the model lacks gets the HMM of silence, and one more pdf."""

    topology: Topology
    tree: Tree
    transitions: torch.Tensor


def convert_hmms(model: KaldiModel, kaldi_tree: KaldiTree, phones: PhoneSet) -> Hmms:
    hmms = _hmm_of_each_phone(model, phones)
    topology = _topology(phones.names, hmms)
    roots = [topology.first_root[phones.phone_of_id[phone]] + state for phone, state, _ in model.transition_states]
    pdfs = [state.pdf for state in model.transition_states]
    transitions = _transitions(model, topology, roots)

    of_roots: list[Root | int] = [
        Root(tuple(ids), state, pdf_class)
        for ids, hmm in zip(phones.unit_ids.tolist(), hmms)
        for state, (pdf_class, _) in enumerate(hmm)
    ]
    if not phones.has_noise:
        of_pause = _one_for_each_state(model, phone=int(phones.unit_ids[SILENCE, SINGLE]))
        noise_roots = range(topology.first_root[NOISE], topology.first_root[NOISE + 1])
        for number, root in enumerate(noise_roots, start=len(roots)):
            of_roots[root] = number
        transitions = np.concatenate([transitions, transitions[of_pause]])
        roots += noise_roots
        pdfs += [model.gmm.pdf_count] * len(noise_roots)
    nodes, questions = convert_tree(kaldi_tree, of_roots, phones.unit_ids.ravel(), model.transition_states)
    tree = Tree(nodes, questions, roots=np.array(roots), shared_pdfs=np.array(pdfs))
    return Hmms(topology, tree, torch.from_numpy(transitions))


def _hmm_of_each_phone(model: KaldiModel, phones: PhoneSet) -> list[Hmm]:
    hmms = [model.hmms[ids[0]] for ids in phones.unit_ids]
    for phone_id, phone in phones.phone_of_id.items():
        if model.hmms[phone_id] != hmms[phone]:
            name = phones.original_names[phone]
            raise UserError(f"The phone {name} has another HMM in each position of a word, which is not supported.")
    return hmms


def _topology(names: tuple[str, ...], hmms: list[Hmm]) -> Topology:
    rows = []
    for hmm in hmms:
        for number, state in enumerate(hmm):
            self_loop = number if number in state.targets else UNUSED
            onward = sorted(set(state.targets) - {number})
            rows.append([self_loop, *(EXIT if target == len(hmm) else target for target in onward)])
    slots = max(map(len, rows))
    successors = np.array([row + [UNUSED] * (slots - len(row)) for row in rows])
    return Topology(names, sizes=np.array([len(hmm) for hmm in hmms]), successors=successors)


def _transitions(model: KaldiModel, topology: Topology, roots: list[int]) -> np.ndarray:
    """float32 [transition states, slots]"""
    transitions = np.zeros((len(roots), topology.successors.shape[1]), np.float32)
    successors = topology.successors.tolist()
    for row, root, state, probabilities in zip(transitions, roots, model.transition_states, model.probabilities):
        hmm = model.hmms[state.phone]
        for target, probability in zip(hmm[state.state].targets, probabilities):
            slot = successors[root].index(EXIT if target == len(hmm) else target)
            row[slot] += max(probability, _LEAST_PROBABILITY)
    return transitions


def _one_for_each_state(model: KaldiModel, phone: int) -> list[int]:
    """The number of a transition state for each state of the phone's HMM."""
    found = {state.state: number for number, state in enumerate(model.transition_states) if state.phone == phone}
    if len(found) < len(model.hmms[phone]):
        raise UserError("The model is damaged: a state of its silence has no transitions.")
    return [found[state] for state in sorted(found)]
