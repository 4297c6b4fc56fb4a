"""Kaldi's phone IDs as our phones and units."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.topology import NON_SPEECH, POSITION_SUFFIXES, POSITIONS, SINGLE
from gmmhmm.errors import UserError

_SYMBOL_LINE = re.compile(r"[ \t]*([^ \t]+)[ \t]+([0-9]{1,9})[ \t\r]*")
# Lower-case names, the surest first.
_SILENCE_NAMES = ("sil", "<sil>", "silence")
_NOISE_NAMES = ("spn", "<spn>", "<unk>", "unk", "<oov>", "oov", "gbg", "garbage", "nsn")
_MAX_PHONES = 1000
_MAX_LISTED = 60


class PhoneSet(NamedTuple):
    """Our phones, of which the first two are silence and spoken noise."""

    names: tuple[str, ...]
    original_names: tuple[str | None, ...]  # None for a spoken noise that the model lacks
    unit_ids: np.ndarray  # [phones, POSITIONS]: Kaldi's ID of each unit. Such a noise has those of silence
    phone_of_id: dict[int, int]  # which also has IDs of no unit, such as SIL_S

    @property
    def has_noise(self) -> bool:
        return None not in self.original_names


def read_symbols(text: str, label: str) -> dict[int, str]:
    """The names in a `phones.txt`, by their IDs."""
    symbols = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if match := _SYMBOL_LINE.fullmatch(line):
            symbols[int(match[2])] = match[1]
        elif line.strip():
            raise UserError(f"{label}, line {number}: expected a phone and its number.")
    return symbols


def phone_set(symbols: Mapping[int, str], ids: Collection[int], silence: str | None, noise: str | None) -> PhoneSet:
    """For the phones `ids` of a model. Silence and spoken noise are guessed unless they are named."""
    speech_ids = {number for number, name in symbols.items() if number and not re.fullmatch(r"#[0-9]+", name)}
    if not set(ids) <= symbols.keys() or not speech_ids <= set(ids) or len({symbols[id_] for id_ in ids}) < len(ids):
        raise UserError(
            f"The model has {len(ids)} phones, and its list of phones names {len(speech_ids)} that differ from them. "
            "Give the phones.txt that it was trained with, as `gmmhmm import phones=`."
        )
    ids_by_phone = _ids_by_phone({symbols[number]: number for number in sorted(ids)})
    if len(ids_by_phone) > _MAX_PHONES:
        raise UserError(f"The model has {len(ids_by_phone):,} phones, over the limit of {_MAX_PHONES:,}.")
    # Kaldi's scripts number the phones of silence first.
    silence = _chosen(silence, "silence_phone", _SILENCE_NAMES, ids_by_phone) or next(iter(ids_by_phone))
    others = [phone for phone in ids_by_phone if phone != silence]
    noise = _chosen(noise, "noise_phone", _NOISE_NAMES, others) if noise != silence else None
    speech = [phone for phone in others if phone != noise]
    if not speech:
        raise UserError("The model has no phones but silence and noise.")

    originals = (silence, noise, *speech)
    unit_ids = np.array([_unit_ids(ids_by_phone[phone or silence]) for phone in originals])
    # A pause is Kaldi's silence with no suffix, and not that of a word such as !SIL.
    unit_ids[0, SINGLE] = ids_by_phone[silence].get("", unit_ids[0, SINGLE])
    if noise is None:
        unit_ids[1] = unit_ids[0, SINGLE]
    return PhoneSet(
        names=(*NON_SPEECH, *(f"{phone}'" if phone in NON_SPEECH else phone for phone in speech)),
        original_names=originals,
        unit_ids=unit_ids,
        phone_of_id={
            id_: number for number, phone in enumerate(originals) if phone for id_ in ids_by_phone[phone].values()
        },
    )


def _ids_by_phone(ids: dict[str, int]) -> dict[str, dict[str, int]]:
    """Each phone's IDs by their suffixes. `A_B` is a position of `A` only if that has all four."""
    grouped: dict[str, dict[str, int]] = {}
    for name, number in ids.items():
        stem, suffix = name[:-2], name[-2:]
        if stem and suffix in POSITION_SUFFIXES and all(stem + other in ids for other in POSITION_SUFFIXES):
            grouped.setdefault(stem, {})[suffix] = number
        else:
            grouped.setdefault(name, {})[""] = number
    return grouped


def _unit_ids(by_suffix: dict[str, int]) -> list[int]:
    if len(by_suffix) == 1:
        return [by_suffix[""]] * POSITIONS
    return [by_suffix[suffix] for suffix in POSITION_SUFFIXES]


def _chosen(given: str | None, key: str, usual_names: tuple[str, ...], phones: Collection[str]) -> str | None:
    if given is None:
        return next((phone for name in usual_names for phone in phones if phone.lower() == name), None)
    if given not in phones:
        raise UserError(f"The model has no phone {given}. Set {key}= to one of: {' '.join([*phones][:_MAX_LISTED])}")
    return given
