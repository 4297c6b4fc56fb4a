"""Writing ELAN's annotation files (`.eaf`): tiers are added to the user's own document, or to a new one."""

import itertools
import mimetypes
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from gmmhmm.formats.elan import media_name, time_origin
from gmmhmm.formats.tiers import Annotation, Tier, unused_name
from gmmhmm.formats.times import whole_milliseconds

# The date is required. It is fixed so that a repeated run writes the same bytes.
_EMPTY_DOCUMENT = """\
<ANNOTATION_DOCUMENT AUTHOR="" DATE="1970-01-01T00:00:00+00:00" FORMAT="3.0" VERSION="3.0"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:noNamespaceSchemaLocation="http://www.mpi.nl/tools/elan/EAFv3.0.xsd">
<HEADER MEDIA_FILE="" TIME_UNITS="milliseconds"/><TIME_ORDER/>
</ANNOTATION_DOCUMENT>"""
_LINGUISTIC_TYPE = "aligned"
_UNNAMED_TIER = "default"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBERED_ID = re.compile(r"[a-z]+(\d{1,18})")


def elan_text(
    tiers: Sequence[Tier],
    audio: Path | None,
    folder: Path,
    *,
    source: Annotation | None = None,
    renamed: Mapping[str, str] = {},
) -> str:
    """A document with `tiers` after those of `source`. An instant lasts a millisecond, since ELAN has no points.

    Args:
        tiers: On the clock of `audio`. None may hold an overlap.
        audio: The recording to link to, if it is a file.
        folder: Where the text will be saved, from which ELAN looks for the recording.
        source: What `read_elan` gave, if there is a document to add to.
        renamed: New names for tiers of `source`.
    """
    root = ElementTree.fromstring(source.document if source else _EMPTY_DOCUMENT)
    header = _child(root, "HEADER")
    origin = time_origin(root, audio.name if audio else "")
    if source is not None:
        for media in header.iterfind("*[@RELATIVE_MEDIA_URL]"):
            _set_relative_url(media, source.path.parent / media.attrib["RELATIVE_MEDIA_URL"], folder)
    if audio is not None:
        _link(header, audio, folder, origin)
    for element, key in itertools.product(root.iterfind("TIER"), ("TIER_ID", "PARENT_REF")):
        if element.get(key) in renamed:
            element.set(key, renamed[element.attrib[key]])

    _add_tiers(root, tiers, origin)
    ElementTree.indent(root, space="    ")
    text = ElementTree.tostring(root, encoding="unicode")
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + _NOT_IN_XML.sub("\ufffd", text) + "\n"


def _add_tiers(root: Element, tiers: Sequence[Tier], origin: int) -> None:
    time_order = _child(root, "TIME_ORDER")
    slot_numbers = _free_numbers(root, "TIME_SLOT_ID")
    annotation_numbers = _free_numbers(root, "ANNOTATION_ID")
    types = {element.get("LINGUISTIC_TYPE_ID", "") for element in root.iterfind("LINGUISTIC_TYPE")}
    type_name = unused_name(_LINGUISTIC_TYPE, types)

    def slot(milliseconds: int) -> str:
        name = f"ts{next(slot_numbers)}"
        SubElement(time_order, "TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(milliseconds))
        return name

    added = []
    names = {element.get("TIER_ID", "") for element in root.iterfind("TIER")}
    for tier in tiers:
        name = unused_name(tier.name or _UNNAMED_TIER, names)
        names.add(name)
        element = Element("TIER", LINGUISTIC_TYPE_REF=type_name, TIER_ID=name)
        if tier.speaker:
            element.set("PARTICIPANT", tier.speaker)
        end = 0
        for interval in tier.labelled():
            start = max(whole_milliseconds(interval.start) - origin, end)
            end = max(whole_milliseconds(interval.end) - origin, start + 1)
            annotation = SubElement(
                SubElement(element, "ANNOTATION"),
                "ALIGNABLE_ANNOTATION",
                ANNOTATION_ID=f"a{next(annotation_numbers)}",
                TIME_SLOT_REF1=slot(start),
                TIME_SLOT_REF2=slot(end),
            )
            SubElement(annotation, "ANNOTATION_VALUE").text = interval.label
        added.append(element)
    added.append(
        Element("LINGUISTIC_TYPE", GRAPHIC_REFERENCES="false", LINGUISTIC_TYPE_ID=type_name, TIME_ALIGNABLE="true")
    )

    # The schema wants the tiers after the time slots, and the types after the tiers.
    place = 1 + max(index for index, child in enumerate(root) if child.tag in ("TIME_ORDER", "TIER"))
    root[place:place] = added
    _sort_slots(time_order)
    _set_last_id(_child(root, "HEADER"), next(annotation_numbers) - 1)


def _child(root: Element, tag: str) -> Element:
    child = root.find(tag)
    assert child is not None
    return child


def _free_numbers(root: Element, attribute: str) -> Iterator[int]:
    matches = (_NUMBERED_ID.fullmatch(element.get(attribute, "")) for element in root.iter())
    return itertools.count(1 + max((int(match[1]) for match in matches if match), default=0))


def _sort_slots(time_order: Element) -> None:
    """A slot that has no time stays after the one that it followed."""
    times = {}
    latest = 0
    for slot in time_order.iterfind("TIME_SLOT"):
        latest = int(slot.get("TIME_VALUE", latest))
        times[slot] = latest
    time_order[:] = sorted(times, key=times.__getitem__)


def _set_last_id(header: Element, number: int) -> None:
    """ELAN numbers new annotations from here on."""
    last_id = header.find("PROPERTY[@NAME='lastUsedAnnotationId']")
    if last_id is None:
        last_id = SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId")
    last_id.text = str(number)


def _link(header: Element, audio: Path, folder: Path, origin: int) -> None:
    """Point the document at where the recording is now."""
    linked = header.findall("MEDIA_DESCRIPTOR")
    media = next((media for media in linked if media_name(media) == audio.name), None)
    if media is None:
        kind = "audio/x-wav" if audio.suffix.lower() == ".wav" else mimetypes.guess_type(audio.name)[0] or "audio/*"
        media = Element("MEDIA_DESCRIPTOR", MIME_TYPE=kind)
        if origin:
            media.set("TIME_ORIGIN", str(origin))
        header.insert(len(linked), media)
    # ELAN writes these with no percent-encoding.
    media.set("MEDIA_URL", "file:///" + audio.as_posix().removeprefix("/"))
    _set_relative_url(media, audio, folder)


def _set_relative_url(media: Element, file: Path, folder: Path) -> None:
    with suppress(ValueError):  # on another drive
        relative = Path(os.path.relpath(file, folder)).as_posix()
        media.set("RELATIVE_MEDIA_URL", relative if relative.startswith("../") else f"./{relative}")
