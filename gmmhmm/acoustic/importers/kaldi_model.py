"""Kaldi's `final.mdl`: the HMM of each phone, the transition states, and the Gaussians of each pdf."""

from typing import NamedTuple

import numpy as np
import torch

from gmmhmm.acoustic.importers.kaldi_stream import BinaryStream, Stream
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.errors import UserError

MAX_PHONE_ID = 10_000
NO_PDF_CLASS = -1

_MAX_STATES = 50  # of an HMM
_MAX_TRANSITION_STATES = 500_000
_MAX_PDFS = 100_000
_MAX_DIMENSION = 1000
_LEAST_WEIGHT = 1e-20  # of a Gaussian, which must have a logarithm

# By how the token after the transition model starts.
_NEURAL = "a neural model, as those of Kaldi's nnet2, nnet3 and chain recipes are, and so nearly all that it publishes"
_OTHER_KINDS = {"<Nnet": _NEURAL, "<SGMM": "a subspace GMM"}


class HmmState(NamedTuple):
    pdf_class: int
    targets: tuple[int, ...]  # of its transitions, in order. One past the last state is the exit


Hmm = tuple[HmmState, ...]


class TransitionState(NamedTuple):
    phone: int
    state: int  # of the phone's HMM
    pdf: int


class KaldiModel(NamedTuple):
    hmms: dict[int, Hmm]  # by phone ID
    transition_states: list[TransitionState]
    probabilities: list[np.ndarray]  # for each transition state, of its HMM state's `targets`
    gmm: DiagonalGmm


def read_model(data: bytes, label: str) -> KaldiModel:
    """Raises `UserError`, naming the file as `label`, if it is damaged or is not a model of diagonal Gaussians."""
    stream = Stream.of(data, label)
    _refuse_other_kinds(stream)
    stream.expect("<TransitionModel>")
    stream.expect("<Topology>")
    hmms = _binary_topology(stream) if isinstance(stream, BinaryStream) else _text_topology(stream)
    stream.expect("</Topology>")
    transition_states = _transition_states(stream, hmms)
    probabilities = _probabilities(stream, [len(hmms[phone][state].targets) for phone, state, _ in transition_states])
    stream.expect("</TransitionModel>")
    _refuse_other_kinds(stream)
    gmm = _gaussians(stream)
    if {state.pdf for state in transition_states} != set(range(gmm.pdf_count)):
        raise stream.damaged(f"its transitions are not those of {gmm.pdf_count} pdfs")
    return KaldiModel(hmms, transition_states, probabilities, gmm)


def _refuse_other_kinds(stream: Stream) -> None:
    for start, kind in _OTHER_KINDS.items():
        if stream.peek().startswith(start):
            raise _unsupported(stream, kind)


def _unsupported(stream: Stream, kind: str) -> UserError:
    return UserError(f"{stream.label} is {kind}. Only GMM models can be imported, such as a recipe's exp/tri3.")


def _binary_topology(stream: Stream) -> dict[int, Hmm]:
    phones = stream.integers()
    entry_of_phone = stream.integers()
    entry_count = stream.integer()
    if entry_count == -1:  # the mark of states whose self-loops have pdfs of their own
        raise _unsupported(stream, _NEURAL)
    if not 0 < entry_count <= MAX_PHONE_ID:
        raise stream.damaged(f"it claims {entry_count} kinds of HMM")
    entries = []
    for _ in range(entry_count):
        states = []
        for _ in range(stream.count("states in an HMM", _MAX_STATES)):
            pdf_class = stream.integer()
            targets = []
            for _ in range(min(stream.integer(), _MAX_STATES)):
                targets.append(stream.integer())
                stream.real()  # the probability before training
            states.append(HmmState(pdf_class, tuple(targets)))
        entries.append(_checked_hmm(stream, states))
    _check_phones(stream, phones.tolist())
    if phones.max() >= len(entry_of_phone) or not np.isin(entry_of_phone[phones], range(entry_count)).all():
        raise stream.damaged("a phone has no HMM")
    return {int(phone): entries[entry_of_phone[phone]] for phone in phones}


def _text_topology(stream: Stream) -> dict[int, Hmm]:
    hmms: dict[int, Hmm] = {}
    while stream.peek() != "</Topology>" or not hmms:
        stream.expect("<TopologyEntry>")
        stream.expect("<ForPhones>")
        phones: list[int] = []
        while stream.peek() != "</ForPhones>" and len(phones) <= MAX_PHONE_ID:
            phones.append(stream.integer())
        _check_phones(stream, phones)
        stream.expect("</ForPhones>")
        states: list[HmmState] = []
        while stream.peek() == "<State>" and len(states) < _MAX_STATES:
            states.append(_text_state(stream, number=len(states)))
        stream.expect("</TopologyEntry>")
        hmms |= dict.fromkeys(phones, _checked_hmm(stream, states))
    return hmms


def _text_state(stream: Stream, number: int) -> HmmState:
    stream.expect("<State>")
    if stream.integer() != number:
        raise stream.damaged("the states of an HMM are out of order")
    if stream.peek() == "<ForwardPdfClass>":
        raise _unsupported(stream, _NEURAL)
    pdf_class = NO_PDF_CLASS
    if stream.peek() == "<PdfClass>":
        stream.token()
        pdf_class = stream.integer()
    targets: list[int] = []
    while stream.peek() == "<Transition>" and len(targets) < _MAX_STATES:
        stream.token()
        targets.append(stream.integer())
        stream.real()
    stream.expect("</State>")
    return HmmState(pdf_class, tuple(targets))


def _check_phones(stream: Stream, phones: list[int]) -> None:
    if not phones or min(phones) < 1 or max(phones) > MAX_PHONE_ID:
        raise stream.damaged(f"its phones are not numbered from 1 to at most {MAX_PHONE_ID:,}")


def _checked_hmm(stream: Stream, states: list[HmmState]) -> Hmm:
    """Without the last state, which emits nothing and stands for the exit."""
    if len(states) < 2 or states[-1] != HmmState(NO_PDF_CLASS, ()):
        raise stream.damaged("an HMM has no end")
    for number, state in enumerate(states[:-1]):
        if state.pdf_class < 0:
            raise UserError(
                f"{stream.label} has an HMM with an inner state that emits nothing, which is not supported."
            )
        if not set(state.targets) - {number} or not set(state.targets) <= set(range(len(states))):
            raise stream.damaged("a state of an HMM leads nowhere")
    return tuple(states[:-1])


def _transition_states(stream: Stream, hmms: dict[int, Hmm]) -> list[TransitionState]:
    if stream.peek() == "<Tuples>":
        raise _unsupported(stream, _NEURAL)
    stream.expect("<Triples>")
    found = []
    for _ in range(stream.count("transition states", _MAX_TRANSITION_STATES)):
        state = TransitionState(phone=stream.integer(), state=stream.integer(), pdf=stream.integer())
        if not 0 <= state.state < len(hmms.get(state.phone, ())):
            raise stream.damaged("a transition state is in no HMM")
        found.append(state)
    stream.expect("</Triples>")
    return found


def _probabilities(stream: Stream, counts: list[int]) -> list[np.ndarray]:
    stream.expect("<LogProbs>")
    logs = stream.vector()[1:]  # transitions are numbered from one
    if len(logs) != sum(counts) or not (logs < 1).all():
        raise stream.damaged("its probabilities are not those of its transitions")
    stream.expect("</LogProbs>")
    return np.split(np.exp(logs), np.cumsum(counts)[:-1])


def _gaussians(stream: Stream) -> DiagonalGmm:
    if not stream.peek():
        raise _unsupported(stream, "a transition model with no Gaussians, as in Kaldi's nnet1 recipes")
    stream.expect("<DIMENSION>")
    dimension = stream.count("dimensions", _MAX_DIMENSION)
    stream.expect("<NUMPDFS>")
    weights, scaled_means, precisions = zip(
        *(_mixture(stream, dimension) for _ in range(stream.count("pdfs", _MAX_PDFS)))
    )
    variances = torch.from_numpy(np.concatenate(precisions)).reciprocal()
    return DiagonalGmm(
        sizes=torch.tensor([len(of_pdf) for of_pdf in weights]),
        weights=torch.from_numpy(np.concatenate(weights)).clamp(min=_LEAST_WEIGHT).float(),
        means=(torch.from_numpy(np.concatenate(scaled_means)) * variances).float(),
        variances=variances.float(),
    )


def _mixture(stream: Stream, dimension: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, the means times the precisions, and the precisions."""
    stream.expect("<DiagGMM>", "<DiagGMMBegin>")
    if stream.peek() == "<GCONSTS>":
        stream.token()
        stream.vector()  # which follow from the rest, and which Kaldi too computes again
    stream.expect("<WEIGHTS>")
    weights = stream.vector()
    stream.expect("<MEANS_INVVARS>")
    scaled_means = stream.matrix()
    stream.expect("<INV_VARS>")
    precisions = stream.matrix()
    if not scaled_means.shape == precisions.shape == (len(weights), dimension):
        raise stream.damaged("the arrays of a pdf do not fit each other")
    stream.expect("</DiagGMM>", "<DiagGMMEnd>")
    return weights, scaled_means, precisions
