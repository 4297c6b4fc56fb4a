"""Praat TextGrids."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.formats.praat_values import Values, textgrid_values
from gmmhmm.formats.tiers import Annotation, Tier

_TICKS_PER_SECOND = 1e6  # times are written to the microsecond


def read_textgrid_annotation(path: str | Path, encoding: str | None = None) -> Annotation:
    """Every tier as it stands in the file, which may be in Praat's long, short or binary form."""
    values = textgrid_values(path, encoding)
    _skip_time_range(values)
    tier_count = values.count() if values.has_tiers() else 0
    tiers = tuple(_read_tier(values) for _ in range(tier_count))
    if not values.is_at_end():
        raise values.error("there are more tiers or intervals than its sizes say")
    return Annotation(Path(path), "textgrid", tiers)


def read_textgrid(path: str | Path, encoding: str | None = None) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier. A repeated tier name gets ` (2)`, ` (3)` and so on."""
    return {name: tier.labelled() for name, tier in read_textgrid_annotation(path, encoding).interval_tiers().items()}


def read_textgrid_tier(path: Path, encoding: str | None, tier: str) -> list[Interval]:
    """The labelled intervals of the tier of that name, or else of all the tiers with a name like it.

    `words` also finds `Word`. Before either, it finds the `NAME - words` of each pair with `NAME - phones`, since
    those are the alignment of a transcript whose own tiers may have any name.
    """
    tiers = read_textgrid(path, encoding)
    wanted_level = tier.lower().removesuffix("s")
    alike = [name for name in tiers if _level(name) == wanted_level]
    aligned = [name for name in alike if _is_of_pair(name, tiers)]
    names = aligned or ([tier] if tier in tiers else alike)
    if not names:
        raise UserError(f"{path} has no interval tier named {tier}. Its tiers are: {', '.join(tiers) or 'none'}.")
    return [interval for name in names for interval in tiers[name]]


def textgrid_text(tiers: Mapping[str, Iterable[Labelled]], duration: float, *, after: Sequence[Tier] = ()) -> str:
    """A TextGrid in the long form. Gaps become empty intervals, and nothing in `tiers` ends after `duration`.

    A tier cannot hold overlaps or intervals of no length, so an interval starts no earlier than the
    last one ended, and one that has no room left adds its label to its neighbour's.

    The tiers of `after` come first, with their times and labels as they are. The TextGrid is as long as they need.
    """
    given = [interval for tier in after for interval in tier.intervals]
    start = min([0, *(interval.start for interval in given)])
    given_end = max((interval.end for interval in given), default=0.0)
    ends_with_given = bool(given) and given_end > duration - 1 / _TICKS_PER_SECOND
    end = float(given_end if ends_with_given else duration)
    parts = [
        'File type = "ooTextFile"\n'
        'Object class = "TextGrid"\n'
        "\n"
        f"xmin = {start}\n"
        f"xmax = {end}\n"
        "tiers? <exists>\n"
        f"size = {len(after) + len(tiers)}\n"
        "item []:\n"
    ]

    def add_heading(number: int, kind: str, name: str) -> None:
        parts.append(
            f"    item [{number}]:\n"
            f'        class = "{kind}"\n'
            f'        name = "{_escape(name)}"\n'
            f"        xmin = {start}\n"
            f"        xmax = {end}\n"
        )

    for number, tier in enumerate(after, start=1):
        add_heading(number, "TextTier" if tier.has_points else "IntervalTier", tier.name)
        if tier.has_points:
            parts += _point_lines(tier.intervals)
        else:
            parts += _interval_lines(start, *_with_gaps(tier.intervals, start, end))
    for number, (name, intervals) in enumerate(tiers.items(), start=len(after) + 1):
        add_heading(number, "IntervalTier", name)
        parts += _interval_lines(start, *_fill_tier(intervals, start, end))
    return "".join(parts)


def _read_tier(values: Values) -> Tier:
    kind = values.class_name()
    name = values.text()
    if kind not in ("IntervalTier", "TextTier"):
        raise values.error(f"{kind!r} is not a kind of tier")
    has_points = kind == "TextTier"
    _skip_time_range(values)
    intervals = []
    for _ in range(values.count()):
        start = values.number()
        end = start if has_points else values.number()
        intervals.append(Interval(values.text(), start, end))
        if end < start:
            raise values.error(f"an interval ends at {end}, before its start at {start}")
    return Tier(name, tuple(intervals), has_points=has_points)


def _skip_time_range(values: Values) -> None:
    values.number()
    values.number()


def _is_of_pair(name: str, tiers: Mapping[str, object]) -> bool:
    speaker, _, _level = name.rpartition(" - ")
    return f"{speaker} - words" in tiers and f"{speaker} - phones" in tiers


def _point_lines(points: Sequence[Interval]) -> list[str]:
    return [f"        points: size = {len(points)}\n"] + [
        f"        points [{index}]:\n"
        f"            number = {point.start!r}\n"
        f'            mark = "{_escape(point.label)}"\n'
        for index, point in enumerate(points, start=1)
    ]


def _interval_lines(start: float, ends: list[float], labels: list[str]) -> list[str]:
    boundaries = [repr(start), *map(repr, ends)]
    return [f"        intervals: size = {len(ends)}\n"] + [
        f"        intervals [{index}]:\n"
        f"            xmin = {boundaries[index - 1]}\n"
        f"            xmax = {boundaries[index]}\n"
        f'            text = "{label}"\n'
        for index, label in enumerate(labels, start=1)
    ]


def _with_gaps(intervals: Sequence[Interval], start: float, end: float) -> tuple[list[float], list[str]]:
    """As `_fill_tier`, but with no time rounded, for intervals that are in order and each have room."""
    ends = [start]
    labels = []
    for interval in intervals:
        if interval.start > ends[-1] + 1 / _TICKS_PER_SECOND:
            ends.append(interval.start)
            labels.append("")
        ends.append(interval.end)
        labels.append(_escape(interval.label))
    if ends[-1] < end or not labels:
        ends.append(end)
        labels.append("")
    return ends[1:], labels


def _level(tier_name: str) -> str:
    """`Mary - Words` gives `word`."""
    _speaker, _, level = tier_name.lower().rpartition(" - ")
    return level.removesuffix("s")


def _escape(label: str) -> str:
    return label.replace('"', '""')


def _fill_tier(intervals: Iterable[Labelled], origin: float, duration: float) -> tuple[list[float], list[str]]:
    """The ends and escaped labels of intervals from `origin` to `duration`, each starting where the last ended.

    In a tier of 3 s, `a` from 1 to 2 and `b` from 1.5 to 2 give the ends [1, 2, 3] and the labels ["", "a b", ""].
    """
    ends: list[float] = []
    labels: list[str] = []
    covered_until = origin
    carried_labels = ""  # of intervals with no room that come before any other, so must join the next
    for interval in sorted(intervals, key=lambda interval: interval.start):
        start = int(interval.start * _TICKS_PER_SECOND + 0.5) / _TICKS_PER_SECOND
        end = int(interval.end * _TICKS_PER_SECOND + 0.5) / _TICKS_PER_SECOND
        if end > duration - 1 / _TICKS_PER_SECOND:
            end = duration
        label = _escape(interval.label)

        has_no_room = end <= start or end <= covered_until
        if has_no_room:
            if labels:
                labels[-1] = f"{labels[-1]} {label}".strip()
            else:
                carried_labels += f"{label} "
            continue
        if start > covered_until:
            ends.append(start)
            labels.append("")
        ends.append(end)
        labels.append(carried_labels + label)
        covered_until = end
        carried_labels = ""
    if covered_until < duration or not ends:
        ends.append(duration)
        labels.append(carried_labels.strip())
    return ends, labels
