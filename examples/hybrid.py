"""Train a small network to score a model's pdfs, by cross-entropy and then over whole transcripts, and decode with it.

gmmhmm train data=an4_train.fileids lexicon=an4.dic out=RUN
python examples/hybrid.py --run=RUN --train=an4_train.fileids --test=an4_test.fileids --lm=an4.lm
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

import gmmhmm
from gmmhmm import hybrid, ops

WIDTH = 192  # of the hidden layers
DILATIONS = (2, 3, 4)  # one for each hidden layer
BATCH_SIZE = 4  # utterances
PADDING = -100  # the target that nll_loss ignores

# Noise, and an offset for each utterance, stand for speakers and microphones that are yet to be met.
FRAME_NOISE = 0.5
UTTERANCE_NOISE = 0.3

# A network's scores vary less than a GMM's, so these are lower than the defaults.
SEARCH: dict[str, Any] = {"lm_weight": 8.0, "beam": 100.0, "lattice_beam": 30.0}

# From the scores [utterances, frames, pdfs] of a batch, and the IDs of its utterances.
Loss = Callable[[Tensor, list[str]], Tensor]


class Stage(NamedTuple):
    """Some epochs of training by one loss."""

    name: str
    loss: Loss
    epochs: int
    learning_rate: float


class Network(nn.Module):
    """A time-delay network. It returns log posteriors less log priors, which stand in for log-likelihoods."""

    def __init__(self, dimension: int, log_priors: Tensor) -> None:
        super().__init__()
        self.log_priors = nn.Parameter(log_priors, requires_grad=False)
        layers: list[nn.Module] = []
        inputs = dimension
        for dilation in DILATIONS:
            convolution = nn.Conv1d(inputs, WIDTH, kernel_size=3, dilation=dilation, padding=dilation)
            layers += [convolution, nn.ReLU(), nn.BatchNorm1d(WIDTH)]
            inputs = WIDTH
        self.hidden = nn.Sequential(*layers, nn.Dropout(0.2))
        self.last = nn.Linear(WIDTH, len(log_priors))

    def forward(self, features: Tensor) -> Tensor:
        """[utterances, frames, dimension] to [utterances, frames, pdfs]."""
        hidden = self.hidden(features.mT).mT  # convolutions want time last
        return self.last(hidden).log_softmax(2) - self.log_priors


def with_noise(features: Tensor) -> Tensor:
    """Augment a batch [utterances, frames, dimension]."""
    noise = FRAME_NOISE * torch.randn_like(features)
    offsets = UTTERANCE_NOISE * torch.randn_like(features[:, :1])
    return features + noise + offsets


def fit(network: Network, data: hybrid.Frames, stage: Stage) -> None:
    """Train on batches of utterances of like length, in a new order each epoch."""
    names = sorted(data.features, key=lambda name: len(data.features[name]))
    batches = [names[first : first + BATCH_SIZE] for first in range(0, len(names), BATCH_SIZE)]
    optimiser = torch.optim.AdamW(network.parameters(), lr=stage.learning_rate, weight_decay=0.1)
    steps = stage.epochs * len(batches)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, max_lr=stage.learning_rate, total_steps=steps)
    for epoch in range(stage.epochs):
        mean_loss = 0.0
        for index in torch.randperm(len(batches)):
            batch = batches[index]
            features = pad_sequence([data.features[name] for name in batch], batch_first=True)
            loss = stage.loss(network(with_noise(features)), batch)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            mean_loss += loss.item() / len(batches)
        print(f"  epoch {epoch + 1}: loss {mean_loss:.3f}")


def word_error_rate(recognizer: gmmhmm.Recognizer, data: str) -> float:
    """In per cent, on the corpus `data`. An utterance that fails counts as all deletions."""
    utterances = gmmhmm.read_corpus(data).transcribed().utterances
    audios = [utterance.audio for utterance in utterances]
    speakers = [utterance.speaker for utterance in utterances]
    results = recognizer.transcribe_batch(audios, speakers=speakers)
    references = {utterance.id: utterance.text or "" for utterance in utterances}
    hypotheses = {
        utterance.id: result.text for utterance, result in zip(utterances, results) if not isinstance(result, Exception)
    }
    return gmmhmm.corpus_errors(references, hypotheses).wer


def main(run: str, train: str, test: str, lm: str) -> dict[str, float]:
    """Print and return the word error rates of the Gaussians, and of the network after each stage."""
    torch.manual_seed(0)
    model = gmmhmm.load(run)
    data = hybrid.frames(model, train)
    dimension = next(iter(data.features.values())).shape[1]
    network = Network(dimension, data.log_priors)

    def cross_entropy(scores: Tensor, batch: list[str]) -> Tensor:
        targets = pad_sequence([data.pdfs[name] for name in batch], batch_first=True, padding_value=PADDING)
        log_posteriors = scores + data.log_priors
        return nn.functional.nll_loss(log_posteriors.flatten(0, 1), targets.flatten())

    def all_alignments(scores: Tensor, batch: list[str]) -> Tensor:
        lengths = [len(data.features[name]) for name in batch]
        graphs = hybrid.graphs(model, [data.texts[name] for name in batch])
        return -ops.log_likelihood(scores, lengths, graphs).sum() / sum(lengths)

    stages = (
        Stage("cross-entropy", cross_entropy, epochs=4, learning_rate=3e-3),
        Stage("sequence", all_alignments, epochs=1, learning_rate=3e-4),
    )
    rates = {"Gaussians, not adapted": word_error_rate(gmmhmm.Recognizer(model, lm, adapt=False), test)}
    recognizer = gmmhmm.Recognizer(model, lm, network=network, **SEARCH)
    for stage in stages:
        print(f"Training by the {stage.name} loss")
        fit(network, data, stage)
        rates[f"Network, after the {stage.name} loss"] = word_error_rate(recognizer, test)
    for name, wer in rates.items():
        print(f"{name}: {wer:.1f}% WER")
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for argument in ("run", "train", "test", "lm"):
        parser.add_argument(f"--{argument}", required=True)
    main(**vars(parser.parse_args()))
