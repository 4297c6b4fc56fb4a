"""Train a small network to score a model's pdfs, by cross-entropy and then over whole transcripts, and decode with it.

gmmhmm train data=an4_train.fileids lexicon=an4.dic out=RUN
python examples/hybrid.py --run=RUN --train=an4_train.fileids --test=an4_test.fileids --lm=an4.lm
"""

import argparse
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

import gmmhmm
from gmmhmm import hybrid, ops

WIDTH, BATCH = 192, 4
SEARCH: dict[str, Any] = {"lm_weight": 8.0, "beam": 100.0, "lattice_beam": 30.0}  # its scores vary less than a GMM's


class Network(nn.Module):
    """A time-delay network. It returns log posteriors less log priors, which stand in for log-likelihoods."""

    def __init__(self, dimension: int, log_priors: Tensor) -> None:
        super().__init__()
        self.log_priors = nn.Parameter(log_priors, requires_grad=False)
        layers: list[nn.Module] = []
        for inputs, step in ((dimension, 2), (WIDTH, 3), (WIDTH, 4)):
            layers += nn.Conv1d(inputs, WIDTH, 3, dilation=step, padding=step), nn.ReLU(), nn.BatchNorm1d(WIDTH)
        self.hidden, self.last = nn.Sequential(*layers, nn.Dropout(0.2)), nn.Linear(WIDTH, len(log_priors))

    def forward(self, features: Tensor) -> Tensor:
        return self.last(self.hidden(features.mT).mT).log_softmax(2) - self.log_priors


def fit(
    network: Network, data: hybrid.Frames, loss: Callable[[Tensor, list[str]], Tensor], epochs: int, rate: float
) -> None:
    names = sorted(data.features, key=lambda name: len(data.features[name]))
    batches = [names[first : first + BATCH] for first in range(0, len(names), BATCH)]
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=epochs * len(batches))
    for epoch in range(epochs):
        total = 0.0
        for batch in (batches[index] for index in torch.randperm(len(batches))):
            features = pad_sequence([data.features[name] for name in batch], batch_first=True)
            # Noise, and an offset for each utterance, stand for speakers and microphones that are yet to be met.
            features = features + 0.5 * torch.randn_like(features) + 0.3 * torch.randn_like(features[:, :1])
            value = loss(network(features), batch)
            optimiser.zero_grad()
            value.backward()
            optimiser.step()
            schedule.step()
            total += value.item() / len(batches)
        print(f"  epoch {epoch + 1}: loss {total:.3f}")


def word_error_rate(recognizer: gmmhmm.Recognizer, data: str) -> float:
    utterances = gmmhmm.read_corpus(data).transcribed().utterances
    results = recognizer.transcribe_batch([u.audio for u in utterances], speakers=[u.speaker for u in utterances])
    heard = {u.id: result.text for u, result in zip(utterances, results) if not isinstance(result, Exception)}
    return gmmhmm.corpus_errors({u.id: u.text or "" for u in utterances}, heard).wer


def main(run: str, train: str, test: str, lm: str) -> dict[str, float]:
    torch.manual_seed(0)
    model = gmmhmm.load(run)
    data = hybrid.frames(model, train)
    network = Network(next(iter(data.features.values())).shape[1], data.log_priors)

    def cross_entropy(scores: Tensor, batch: list[str]) -> Tensor:
        targets = pad_sequence([data.pdfs[name] for name in batch], batch_first=True, padding_value=-100)
        return nn.functional.nll_loss((scores + data.log_priors).flatten(0, 1), targets.flatten())

    def all_alignments(scores: Tensor, batch: list[str]) -> Tensor:
        lengths = [len(data.features[name]) for name in batch]
        graphs = hybrid.graphs(model, [data.texts[name] for name in batch])
        return -ops.log_likelihood(scores, lengths, graphs).sum() / sum(lengths)

    rates = {"Gaussians, not adapted": word_error_rate(gmmhmm.Recognizer(model, lm, adapt=False), test)}
    recognizer = gmmhmm.Recognizer(model, lm, network=network, **SEARCH)
    for name, loss, epochs, rate in (("cross-entropy", cross_entropy, 4, 3e-3), ("sequence", all_alignments, 1, 3e-4)):
        print(f"Training by the {name} loss")
        fit(network, data, loss, epochs, rate)
        rates[f"Network, after the {name} loss"] = word_error_rate(recognizer, test)
    print(*(f"{name}: {wer:.1f}% WER" for name, wer in rates.items()), sep="\n")
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for argument in ("run", "train", "test", "lm"):
        parser.add_argument(f"--{argument}", required=True)
    main(**vars(parser.parse_args()))
