"""The `meta.json` or `meta.yaml` that the Montreal Forced Aligner keeps beside a Kaldi model.

Where that is silent or misleads, these rules are those by which MFA 3 itself reads the models of every version.
"""

import itertools
import json
from collections.abc import Collection
from typing import Any

import yaml

from gmmhmm import schema
from gmmhmm.acoustic.importers.files import ModelFiles, read_text
from gmmhmm.acoustic.importers.front_end import PITCH_REFUSAL, FeatureOptions
from gmmhmm.acoustic.importers.phones import read_symbols
from gmmhmm.acoustic.importers.settings import ImportSettings
from gmmhmm.acoustic.importers.setup import Setup, options_in, symbols_in
from gmmhmm.acoustic.model import EdgeSilence
from gmmhmm.errors import UserError

META_FILES = ("meta.json", "meta.yaml")

_MAX_YAML_CHARACTERS = 100_000
_SUFFIXES = ("_B", "_E", "_I", "_S")  # in the order in which MFA numbers them
_ALWAYS_ADAPTED = ("0.9.0", "1.0.0")  # versions
# MFA's name, Kaldi's, and MFA's default.
_FEATURES = (
    ("sample_frequency", "sample-frequency", 16000),
    ("frame_shift", "frame-shift", 10),
    ("frame_length", "frame-length", 25),
    ("dither", "dither", 0.0001),
    ("preemphasis_coefficient", "preemphasis-coefficient", 0.97),
    ("snip_edges", "snip-edges", True),
    ("num_mel_bins", "num-mel-bins", 23),
    ("low_frequency", "low-freq", 20),
    ("high_frequency", "high-freq", 7800),
    ("num_coefficients", "num-ceps", 13),
    ("use_energy", "use-energy", False),
    ("energy_floor", "energy-floor", 1.0),
    ("raw_energy", "raw-energy", True),
    ("cepstral_lifter", "cepstral-lifter", 22),
    ("uses_cmvn", "norm-means", True),
    ("splice_left_context", "left-context", 3),
    ("splice_right_context", "right-context", 3),
)
_WORTH_NAMING = ("sample_frequency", "low_frequency", "high_frequency", "snip_edges", "use_energy")


class _Meta:
    """A mapping from the file, in which a null counts as nothing."""

    def __init__(self, entries: Any, label: str) -> None:
        self._entries = entries if isinstance(entries, dict) else {}
        self.label = label

    def get(self, name: str, hint: Any, default: Any = None) -> Any:
        value = self._entries.get(name)
        if value is None:
            return default
        try:
            return schema.convert(sorted(map(str, value)) if isinstance(value, set) else value, hint, name)
        except UserError:
            raise UserError(f"{self.label} is damaged: its {name} is of the wrong type.") from None

    def group(self, name: str) -> "_Meta":
        return _Meta(self._entries.get(name), self.label)


def mfa_setup(files: ModelFiles, phone_ids: Collection[int], settings: ImportSettings) -> Setup:
    """`phone_ids` are those of the model. Raises `UserError` if it needs pitch, or is of another architecture."""
    meta = _read_meta(files)
    features = meta.group("features")  # version 1 has only the text "mfcc+deltas"
    if features.get("use_pitch", bool) or features.get("pitch", bool):
        raise UserError(f"{meta.label} says that the model listens to pitch. {PITCH_REFUSAL}")
    kind = features.get("feature_type", str) or features.get("type", str, "mfcc")
    architecture = meta.get("architecture", str, "gmm-hmm")
    if (kind, architecture) != ("mfcc", "gmm-hmm"):
        raise UserError(f"{meta.label} describes a {architecture} on {kind}. Only a gmm-hmm on mfcc can be imported.")

    version = str(meta.get("version", str | float, "unknown"))
    notes = [f"Settings: {meta.label}, of MFA {version}"]
    says_adapted = features.get("uses_speaker_adaptation", bool) or features.get("fmllr", bool)
    has_rules = files.has("rules.yaml")
    return Setup(
        features=_feature_options(features, settings, notes),
        symbols=symbols_in(settings.phones) if settings.phones else _symbols(files, meta, phone_ids, notes),
        lda_file="lda.mat" if files.has("lda.mat") else None,  # whatever the flags say
        is_speaker_adapted=bool(says_adapted or files.has("final.alimdl") or version in _ALWAYS_ADAPTED),
        silence_phone=meta.get("optional_silence_phone", str),
        noise_phone=meta.get("oov_phone", str),
        silence_probability=meta.get("silence_probability", float, 0.5),
        edge_silence=_edge_silence(meta),
        notes=notes,
        warnings=["The phonological rules in rules.yaml are not applied to the lexicon."] if has_rules else [],
    )


def _read_meta(files: ModelFiles) -> _Meta:
    name = next(filter(files.has, META_FILES))
    label = files.label(name)
    text = read_text(files, name)
    try:
        entries = json.loads(text) if name.endswith(".json") else _plain_yaml(text)
        json.dumps(entries, ensure_ascii=False, default=list, skipkeys=True).encode()  # either can spell half a letter
    except (ValueError, TypeError, RecursionError, yaml.YAMLError) as error:
        raise UserError(f"{label} is damaged ({str(error).splitlines()[0]}).") from error
    if not isinstance(entries, dict):
        raise UserError(f"{label} is damaged: it holds no settings.")
    return _Meta(entries, label)


def _plain_yaml(text: str) -> Any:
    """No tag makes an object, and no alias can multiply a small file."""
    if len(text) > _MAX_YAML_CHARACTERS:
        raise ValueError(f"it is over the limit of {_MAX_YAML_CHARACTERS:,} characters")
    if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.SafeLoader)):
        raise ValueError("it has aliases")
    return yaml.load(text, _NoDatesLoader)


class _NoDatesLoader(yaml.SafeLoader):
    """Leaves a date as its text."""


_NoDatesLoader.add_constructor("tag:yaml.org,2002:timestamp", yaml.SafeLoader.construct_yaml_str)


def _feature_options(features: _Meta, settings: ImportSettings, notes: list[str]) -> FeatureOptions:
    scalar = bool | int | float
    values = {option: str(features.get(name, scalar, default)) for name, option, default in _FEATURES}
    if settings.mfcc_config:
        notes.append(f"MFCC options, where they replace those: {settings.mfcc_config}")
        return FeatureOptions(values | options_in(settings.mfcc_config), str(settings.mfcc_config))
    unstated = [row for row in _FEATURES if row[0] in _WORTH_NAMING and features.get(row[0], scalar) is None]
    if unstated:
        assumed = " ".join(f"--{option}={str(default).lower()}" for _, option, default in unstated)
        notes.append(f"Assumed, as MFA's defaults: {assumed} and the rarer options")
    return FeatureOptions(values, features.label)


def _edge_silence(meta: _Meta) -> EdgeSilence:
    """MFA lets neither correction favour an end, and takes zero for none."""
    after_silence = meta.get("final_silence_correction", float) or 1.0
    after_speech = meta.get("final_non_silence_correction", float) or 1.0
    return EdgeSilence(
        at_start=meta.get("initial_silence_probability", float) or 0.5,
        end_after_silence=min(after_silence, 1.0),
        end_after_speech=min(after_speech, 1.0),
    )


def _symbols(files: ModelFiles, meta: _Meta, phone_ids: Collection[int], notes: list[str]) -> dict[int, str]:
    if mapping := meta.get("phone_mapping", dict[str, int]):
        return {number: str(name) for name, number in mapping.items()}
    if files.has("phones.txt"):
        return read_symbols(read_text(files, "phones.txt"), files.label("phones.txt"))
    # Older models list only their phones of speech. Their count tells which way those were numbered.
    speech = sorted(set(map(str, meta.get("phones", tuple[str | int, ...], ()))))
    for suffixes, silences in itertools.product((_SUFFIXES, ()), (("sil", "sp", "spn"), ("sil", "spn"))):
        names = [phone + suffix for phone in silences for suffix in ("", *suffixes)]
        names += [phone + suffix for phone in speech for suffix in suffixes or [""]]
        if len(names) == len(phone_ids):
            notes.append(f"Assumed, for want of a phones.txt: {', '.join(silences)} and then the phones in order")
            return dict(enumerate(names, start=1))
    raise UserError(
        f"{meta.label} lists {len(speech)} phones, which do not fit the model's {len(phone_ids)}. "
        "Give the phones.txt that it was trained with as `gmmhmm import phones=`."
    )
