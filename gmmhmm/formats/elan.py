"""Reading ELAN's annotation files (`.eaf`). `elan_writing` adds tiers to them.

An annotation either lies between two time slots, or refers to an annotation of its tier's parent. A slot may have no
time. As in ELAN, annotations whose times are not given share the room that they have equally.
"""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.label_lines import checked_interval
from gmmhmm.formats.tiers import Annotation, Tier
from gmmhmm.text.files import read_text

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""")
_DECLARATION_BYTES = 200
_MILLISECONDS = re.compile(r"-?\d{1,15}")

Span = tuple[float, float]  # in milliseconds


class _DamageError(ValueError):
    """What is wrong with a document, in words for the user."""


def read_elan(path: Path, encoding: str | None = None, *, audio_name: str = "") -> Annotation:
    """Every tier, on the clock of the media file `audio_name`."""
    document = read_text(path, _declared_encoding(path) or encoding).lstrip()
    try:
        root = _parsed(document)
        origin = time_origin(root, audio_name)
        spans = _spans(root)
        tiers = tuple(_tier(element, spans, origin, path) for element in root.iterfind("TIER"))
    except (_DamageError, ElementTree.ParseError) as error:
        raise UserError(f"{path} is not a sound ELAN file: {error}. Save it again from ELAN.") from None
    return Annotation(path, "elan", tiers, document)


def time_origin(root: Element, audio_name: str) -> int:
    """The millisecond of the recording at which the annotations' clock starts: that of the likeliest linked file."""

    def likeness(media: Element) -> tuple[bool, bool]:
        name = media_name(media)
        return name == audio_name, Path(name).stem == Path(audio_name).stem

    media = max(root.iterfind("HEADER/MEDIA_DESCRIPTOR"), key=likeness, default=None)
    return 0 if media is None else _milliseconds(media.get("TIME_ORIGIN", "0"))


def media_name(media: Element) -> str:
    """The name of a linked file, without its folder."""
    return unquote(media.get("MEDIA_URL", "")).rpartition("/")[2]


def _declared_encoding(path: Path) -> str | None:
    with suppress(OSError, ValueError), path.open("rb") as file:  # reading it as text reports the fault
        if match := _DECLARED_ENCODING.match(file.read(_DECLARATION_BYTES)):
            return match[1].decode()
    return None


def _parsed(document: str) -> Element:
    if "<!ENTITY" in document:  # ELAN writes none, and they can expand without bound
        raise _DamageError("it declares entities")
    root = ElementTree.fromstring(document)
    if root.tag != "ANNOTATION_DOCUMENT" or root.find("HEADER") is None or root.find("TIME_ORDER") is None:
        raise _DamageError("it is no ANNOTATION_DOCUMENT with a HEADER and a TIME_ORDER")
    return root


def _milliseconds(written: str) -> int:
    if not _MILLISECONDS.fullmatch(written.strip()):
        raise _DamageError(f"{written[:40]!r} is not a time in milliseconds")
    return int(written)


def _tier(element: Element, spans: dict[Element, Span], origin: int, path: Path) -> Tier:
    name = element.get("TIER_ID", "")
    intervals = []
    for annotation in element.iterfind("ANNOTATION/*"):
        if annotation not in spans:
            raise _DamageError(f"the annotation {annotation.get('ANNOTATION_ID')} of the tier {name} has no times")
        start, end = (max(time + origin, 0) / 1000 for time in spans[annotation])
        checked_interval("an annotation", start, end, where=f"{path}, tier {name}")
        intervals.append(Interval(annotation.findtext("ANNOTATION_VALUE", ""), start, end))
    speaker = element.get("PARTICIPANT", "").strip()
    return Tier(name, tuple(intervals), speaker=speaker or None, parent=element.get("PARENT_REF"))


def _spans(root: Element) -> dict[Element, Span]:
    """Of each annotation whose times can be told."""
    times: dict[str | None, float] = {
        slot.get("TIME_SLOT_ID"): _milliseconds(slot.attrib["TIME_VALUE"])
        for slot in root.iterfind("TIME_ORDER/TIME_SLOT[@TIME_VALUE]")
    }
    spans: dict[Element, Span] = {}
    by_id: dict[str | None, Span] = {}
    for tier in _parents_first(root.findall("TIER")):
        found = _aligned_spans(tier, times) | _referring_spans(tier, by_id)
        spans |= found
        by_id |= {annotation.get("ANNOTATION_ID"): span for annotation, span in found.items()}
    return spans


def _parents_first(tiers: list[Element]) -> list[Element]:
    parents = {tier.get("TIER_ID"): tier.get("PARENT_REF") for tier in tiers}

    def depth(tier: Element) -> int:
        ancestors = set()
        parent = tier.get("PARENT_REF")
        while parent is not None and parent not in ancestors:
            ancestors.add(parent)
            parent = parents.get(parent)
        return len(ancestors)

    return sorted(tiers, key=depth)


def _aligned_spans(tier: Element, times: dict[str | None, float]) -> dict[Element, Span]:
    """It adds to `times` the slots that have none, which lie in chains from one that has a time to another."""
    slots = {
        annotation: (annotation.get("TIME_SLOT_REF1"), annotation.get("TIME_SLOT_REF2"))
        for annotation in tier.iterfind("ANNOTATION/ALIGNABLE_ANNOTATION")
    }
    following = dict(slots.values())
    for first in [slot for slot in following if slot in times]:
        chain = [following.pop(first)]
        while chain[-1] not in times and chain[-1] in following:
            chain.append(following.pop(chain[-1]))
        if chain[-1] in times:
            step = (times[chain[-1]] - times[first]) / len(chain)
            times |= {slot: times[first] + place * step for place, slot in enumerate(chain[:-1], start=1)}
    return {
        annotation: (times[start], times[end])
        for annotation, (start, end) in slots.items()
        if start in times and end in times
    }


def _referring_spans(tier: Element, parent_spans: dict[str | None, Span]) -> dict[Element, Span]:
    children = defaultdict(list)
    for annotation in tier.iterfind("ANNOTATION/REF_ANNOTATION"):
        children[annotation.get("ANNOTATION_REF")].append(annotation)
    spans = {}
    for parent in children.keys() & parent_spans.keys():
        start, end = parent_spans[parent]
        step = (end - start) / len(children[parent])
        for place, annotation in enumerate(_in_order(children[parent])):
            spans[annotation] = (start + place * step, start + (place + 1) * step)
    return spans


def _in_order(siblings: list[Element]) -> list[Element]:
    """Each names the one before it. If they make no single chain, the file's order stands."""
    after = {annotation.get("PREVIOUS_ANNOTATION"): annotation for annotation in siblings}
    chain = []
    previous = None
    while previous in after:
        chain.append(after.pop(previous))
        previous = chain[-1].get("ANNOTATION_ID")
    return chain if len(chain) == len(siblings) else siblings
