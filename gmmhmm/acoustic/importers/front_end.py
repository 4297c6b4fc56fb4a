"""Kaldi's options for features, and its matrices, as our front end."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from gmmhmm import schema
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.features.settings import FeatureSettings

PITCH_REFUSAL = (
    "Pitch features are not supported. Nearly half of MFA's published models have them, mostly in version 2.0; in "
    "3.0, only those for Hausa, Mandarin, Swedish, Thai and Vietnamese. Take a later version if there is one."
)

_FULL_SCALE = 32768  # Kaldi's samples are 16-bit
_MAX_CONTEXT = 50  # frames on either side
_PITCH_DIMENSIONS = (1, 2, 3, 4)  # that may be appended to the cepstra


def _flag(text: str) -> bool:
    if text.lower() not in ("true", "t", "1", "", "false", "f", "0"):
        raise ValueError(text)
    return text.lower() in ("true", "t", "1", "")


def _number(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError(text)
    return float(text)


def _seconds(milliseconds: str) -> float:
    return _number(milliseconds) / 1000


class _Option(NamedTuple):
    setting: str  # ours
    default: str  # Kaldi's
    parse: Callable[[str], Any]


_OPTIONS = {
    "sample-frequency": _Option("sample_rate", "16000", lambda text: round(_number(text))),
    "frame-length": _Option("frame_length", "25", _seconds),
    "frame-shift": _Option("frame_shift", "10", _seconds),
    "dither": _Option("dither", "1", lambda text: _number(text) / _FULL_SCALE),
    "preemphasis-coefficient": _Option("preemphasis", "0.97", _number),
    "remove-dc-offset": _Option("remove_dc_offset", "true", _flag),
    "window-type": _Option("window", "povey", str),
    "round-to-power-of-two": _Option("pad_fft", "true", _flag),
    "snip-edges": _Option("snip_edges", "true", _flag),
    "num-mel-bins": _Option("mel_bins", "23", int),
    "low-freq": _Option("low_hz", "20", _number),
    "high-freq": _Option("high_hz", "0", _number),
    "num-ceps": _Option("cepstra", "13", int),
    "use-energy": _Option("energy", "true", _flag),
    "raw-energy": _Option("raw_energy", "true", _flag),
    "energy-floor": _Option("energy_floor", "0", _number),
    "cepstral-lifter": _Option("lifter", "22", _number),
    "norm-vars": _Option("normalise_variance", "false", _flag),
    "delta-order": _Option("delta_order", "2", int),
    "delta-window": _Option("delta_window", "2", int),
}
_READ_APART = {"norm-means", "htk-compat", "left-context", "right-context"}
_ONLY_AS_USUAL = {"blackman-coeff": (_number, 0.42), "vtln-warp": (_number, 1), "subtract-mean": (_flag, False)}
_WITHOUT_EFFECT = {
    *("allow-downsample", "allow-upsample", "channel", "debug-mel", "max-feature-vectors", "min-duration"),
    *("output-format", "print-args", "verbose", "vtln-high", "vtln-low", "write-utt2dur"),
}
SHOWN_OPTIONS = ("sample-frequency", "frame-shift", "use-energy", "num-mel-bins", "num-ceps", "snip-edges", "norm-vars")


@dataclass(frozen=True)
class FeatureOptions:
    """Those of compute-mfcc-feats, apply-cmvn, add-deltas and splice-feats, by their names without the dashes."""

    values: Mapping[str, str]
    origin: str  # where they are from, for messages

    def get(self, name: str, default: str, parse: Callable[[str], Any]) -> Any:
        text = self.values.get(name, default)
        try:
            return parse(text)
        except ValueError:
            raise UserError(f"{self.origin}: --{name}={text[:40]} is not valid.") from None

    def defaults_used(self) -> list[str]:
        """Of the options that recipes often change, those that were not given."""
        return [f"--{name}={_OPTIONS[name].default}" for name in SHOWN_OPTIONS if name not in self.values]


class ImportedFrontEnd(NamedTuple):
    front_end: FrontEnd
    offset: torch.Tensor  # [dimension]: what Kaldi's features have besides, if its matrix is affine
    description: str


def parse_options(text: str, label: str) -> dict[str, str]:
    """From a file such as `mfcc.conf` or `splice_opts`. A later value replaces an earlier one."""
    options = {}
    for number, line in enumerate(text.splitlines(), start=1):
        for field in line.partition("#")[0].split():
            if not field.startswith("--"):
                raise UserError(f"{label}, line {number}: expected options such as --num-ceps=13.")
            name, _, value = field[2:].partition("=")
            options[name.lower().replace("_", "-")] = value
    return options


def convert_front_end(options: FeatureOptions, lda: np.ndarray | None, dimension: int) -> ImportedFrontEnd:
    """With deltas, or with splicing and the matrix `lda`. The Gaussians must have its `dimension`."""
    settings = _settings(options)
    offset = np.zeros(dimension)
    if lda is None:
        transform = FrontEnd.with_deltas(settings).transform.numpy()
        description = f"deltas of order {settings.delta_order}"
        if len(transform) != dimension:
            raise _misfit(
                options, settings, f"its Gaussians have {dimension} dimensions", dimension, settings.delta_order + 1
            )
    else:
        if len(lda) != dimension:
            raise UserError(f"The LDA matrix gives {len(lda)} dimensions, and the Gaussians have {dimension}.")
        left, right = _splicing(options, settings, lda.shape[1])
        spliced = (left + 1 + right) * settings.cepstra
        offset += lda[:, spliced:].sum(1)
        context = max(left, right)  # ours is the same on both sides
        margins = ((context - left) * settings.cepstra, (context - right) * settings.cepstra)
        transform = np.pad(lda[:, :spliced], ((0, 0), margins))
        description = f"LDA of {left} frames before and {right} after"
    if options.get("htk-compat", "false", _flag):
        transform = _for_htk_order(transform, settings)
    front_end = FrontEnd(settings, torch.from_numpy(transform))
    return ImportedFrontEnd(front_end, torch.from_numpy(offset).float(), description)


def _settings(options: FeatureOptions) -> FeatureSettings:
    for name, text in options.values.items():
        if not _is_supported(name, options):
            raise UserError(
                f"{options.origin}: --{name[:40]}={text[:40]} is not supported. The features must be MFCCs."
            )
    values = {option.setting: options.get(name, option.default, option.parse) for name, option in _OPTIONS.items()}
    if values["high_hz"] < 0:  # which counts down from half the rate
        values["high_hz"] += values["sample_rate"] / 2
    values["normalise"] = "speaker" if options.get("norm-means", "true", _flag) else "none"
    values["absolute_dither"] = values["dither"] > 0
    try:
        settings = schema.build(FeatureSettings, values, prefix="features.")
    except UserError as error:
        raise UserError(f"{options.origin} gives features that are not supported: {error}") from error
    if not settings.sample_rate:
        raise UserError(f"{options.origin}: --sample-frequency=0 is not valid.")
    return settings


def _is_supported(name: str, options: FeatureOptions) -> bool:
    """Whether we can make the features that one of the given options asks for."""
    if name in _ONLY_AS_USUAL:
        parse, usual = _ONLY_AS_USUAL[name]
        return options.get(name, str(usual), parse) == usual
    return name in _OPTIONS or name in _READ_APART or name in _WITHOUT_EFFECT


def _splicing(options: FeatureOptions, settings: FeatureSettings, columns: int) -> tuple[int, int]:
    """Frames before and after. If no option gives them, they follow from the matrix, and are taken to be equal."""
    if "left-context" in options.values or "right-context" in options.values:
        left = options.get("left-context", "4", int)
        right = options.get("right-context", "4", int)
        widths = [(left + 1 + right) * settings.cepstra + is_affine for is_affine in (False, True)]
    else:
        left = right = columns // settings.cepstra // 2
        widths = [(left + 1 + right) * settings.cepstra]
    if not (0 <= left <= _MAX_CONTEXT and 0 <= right <= _MAX_CONTEXT and columns in widths):
        raise _misfit(options, settings, f"its LDA matrix has {columns} columns", columns, left + 1 + right)
    return left, right


def _misfit(options: FeatureOptions, settings: FeatureSettings, fact: str, size: int, blocks: int) -> UserError:
    """The model wants `size` values, of which we can make `blocks` times the cepstra."""
    message = f"The model does not fit {settings.cepstra} cepstra, as in {options.origin}: {fact}."
    if any(size == blocks * (settings.cepstra + extra) for extra in _PITCH_DIMENSIONS):
        return UserError(f"{message} It probably has pitch features. {PITCH_REFUSAL}")
    return UserError(f"{message} Give the options that it was trained with as `gmmhmm import mfcc_config=`.")


def _for_htk_order(transform: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """For a model whose cepstra end with the energy, or with c0 times the root of two."""
    by_frame = np.roll(transform.reshape(len(transform), -1, settings.cepstra), 1, axis=2)
    if not settings.energy and not settings.normalise_variance:
        by_frame[..., 0] *= math.sqrt(2)
    return by_frame.reshape(transform.shape)
