"""Pictures of a word lattice and of a phone's tying trees."""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.tree import LEAF
from gmmhmm.report.pictures import DPI, EDGE_COLOUR, FILL_COLOUR, label_intervals, width_for
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.lattice_files import SavedLattice
from gmmhmm.search.lattice.word_lattice import NO_WORD

# Lattices.
_MOST_LANES = 12
_MOST_ARCS = 5000
_MIN_PRINTED_POSTERIOR = 0.005  # less would print as 0.00
_BAR_HEIGHT = 0.84  # of a lane
_PALEST_SHADE = 0.04  # of the colour map, for a posterior of 0
_SHADE_RANGE = 0.45  # a darker bar would hide its label

# Trees. Lengths are in inches.
_LEAF_COLOUR = "#fdf1d6"
_TREE_COLUMNS = 44  # characters in a line of a question
_MOST_PIXELS = 30_000  # along one side
_LEFT_MARGIN = 0.2
_BOTTOM_MARGIN = 0.1
_TITLE_BASELINE = 0.3
_TITLE_WIDTH = 1.6
_FIRST_NODE_TOP = 0.5
_TREE_GAP = 0.35
_NODE_GAP = 0.12
_INDENT = 0.22
_LINE_HEIGHT = 0.135
_CHARACTER_WIDTH = 0.068
_ELBOW_WIDTH = 0.14  # of the line that joins a node to its parent
_ELBOW_DROP = 0.06  # from the top of the node to that line


@dataclass
class _Bar:
    """The arcs of one word at nearly one time. It has the times of the first, and the posterior of them all."""

    word: str
    start: float
    end: float
    on_best_path: bool
    posterior: float = 0.0

    @property
    def label(self) -> str:
        if self.posterior >= _MIN_PRINTED_POSTERIOR:
            return f"{self.word}\n{self.posterior:.2f}"
        return self.word

    def overlaps(self, other: "_Bar") -> bool:
        return self.start < other.end and other.start < self.end


def lattice_figure(saved: SavedLattice, start: float, end: float) -> Figure:
    """The words between `start` and `end` seconds as bars, shaded by posterior, with the best path at the top."""
    lanes = _lanes(_bars(saved, start, end))
    height = 1.2 + 0.5 * len(lanes)
    figure = Figure(figsize=(width_for(end - start), height), dpi=DPI, layout="constrained")
    axis = figure.subplots()
    axis.set(xlim=(start, end), ylim=(len(lanes) - 0.5, -0.5), xlabel="seconds")
    lane_names = ["best path", "rivals"][: len(lanes)]
    axis.set_yticks(range(len(lane_names)), lane_names)
    size = f"{len(saved.lattice.times)} nodes, {len(saved.lattice.source)} arcs"
    axis.set_title(f"{saved.id}: the likeliest words and their posteriors ({size})", fontsize=10, parse_math=False)
    for row, lane in enumerate(lanes):
        shades = [colormaps["Blues"](_PALEST_SHADE + _SHADE_RANGE * bar.posterior) for bar in lane]
        spans = [(bar.start, bar.end - bar.start) for bar in lane]
        vertical_span = (row - _BAR_HEIGHT / 2, _BAR_HEIGHT)
        axis.broken_barh(spans, vertical_span, facecolors=shades, edgecolor=EDGE_COLOUR, linewidth=0.6)
        label_intervals(axis, lane, height=row, font_size=8)
    return figure


def _bars(saved: SavedLattice, start: float, end: float) -> list[_Bar]:
    """From the best path's arcs, then the likeliest others. An arc joins a bar of its word that covers its middle."""
    lattice = saved.lattice
    weights = lattice.weights(saved.lm_weight, saved.insertion_penalty)
    posteriors = sweeps.link_posteriors(lattice.source, lattice.target, weights / saved.lm_weight)
    on_best_path = np.zeros(len(weights), bool)
    on_best_path[sweeps.best_links(lattice.source, lattice.target, weights)] = True
    starts, ends = lattice.times[lattice.source], lattice.times[lattice.target]

    visible = np.flatnonzero((lattice.word != NO_WORD) & (ends > start) & (starts < end))
    order = np.lexsort((-posteriors[visible], ~on_best_path[visible]))  # the last key comes first
    most_arcs = max(_MOST_ARCS, on_best_path.sum())
    bars = []
    bars_by_word: dict[str, list[_Bar]] = {}
    for arc in visible[order][:most_arcs]:
        word = lattice.words[lattice.word[arc]]
        middle = (starts[arc] + ends[arc]) / 2
        same_word = bars_by_word.setdefault(word, [])
        bar = next((bar for bar in same_word if bar.start <= middle < bar.end), None)
        if bar is None:
            bar = _Bar(word, start=starts[arc], end=ends[arc], on_best_path=on_best_path[arc])
            same_word.append(bar)
            bars.append(bar)
        bar.posterior = min(bar.posterior + posteriors[arc], 1.0)
    return bars


def _lanes(bars: list[_Bar]) -> list[list[_Bar]]:
    """The best path, then rows of its competitors. Each takes the highest row with room for it, or is left out."""
    best_path = [bar for bar in bars if bar.on_best_path]
    competitors = [bar for bar in bars if not bar.on_best_path]
    lanes: list[list[_Bar]] = [[] for _ in range(_MOST_LANES - 1)]
    for bar in sorted(competitors, key=lambda bar: -bar.posterior):
        for lane in lanes:
            if not any(bar.overlaps(other) for other in lane):
                lane.append(bar)
                break
    return [best_path] + [lane for lane in lanes if lane]


class _Node(NamedTuple):
    depth: int
    is_leaf: bool
    text: str


class _Outline(NamedTuple):
    """The tree of one state."""

    title: str
    nodes: list[_Node]  # depth first


def _outlines(model: Model, phone: str) -> list[_Outline]:
    number = model.topology.phones.index(phone)
    roots = range(model.topology.first_root[number], model.topology.first_root[number + 1])
    outlines = []
    for state, root in enumerate(roots, start=1):
        nodes = [_describe_node(model, node, depth, answer) for node, depth, answer in model.tree.walk(root)]
        outlines.append(_Outline(title=f"{phone}, state {state}", nodes=nodes))
    return outlines


def _describe_node(model: Model, node: int, depth: int, answer: str) -> _Node:
    key, transition_state = model.tree.nodes[node, :2]
    is_leaf = key == LEAF
    text = model.tree.label(node, model.topology)
    if answer:
        text = f"{answer}: {text}"
    if is_leaf:
        text += f" ({float(model.occupancy[model.tree.pdfs[transition_state]]):.0f} frames)"
    return _Node(depth, is_leaf, text)


def tree_text(model: Model, phone: str) -> str:
    """The tree of each of the phone's states, as an indented outline."""
    lines = []
    for outline in _outlines(model, phone):
        lines.append(outline.title)
        lines += ["  " * (node.depth + 1) + node.text for node in outline.nodes]
    return "\n".join(lines)


def tree_figure(model: Model, phone: str) -> Figure:
    """The trees of the phone's states side by side as outlines, which stay legible at any size."""
    figure = Figure()
    axis = figure.add_axes((0, 0, 1, 1))
    # Coordinates are in inches from the top left, and the figure grows to hold what is drawn.
    width = _LEFT_MARGIN
    height = 0.0
    for outline in _outlines(model, phone):
        right, bottom = _draw_outline(axis, outline, left=width)
        width = right + _TREE_GAP
        height = max(height, bottom + _BOTTOM_MARGIN)
    axis.set(xlim=(0, width), ylim=(height, 0))
    axis.set_axis_off()
    figure.set_size_inches(width, height)
    figure.set_dpi(min(DPI, _MOST_PIXELS / max(width, height)))
    return figure


def _draw_outline(axis: Axes, outline: _Outline, left: float) -> tuple[float, float]:
    """Returns the right and bottom edges of what it drew."""
    axis.text(left, _TITLE_BASELINE, outline.title, fontsize=11, weight="bold", parse_math=False)
    top = _FIRST_NODE_TOP
    right = left + _TITLE_WIDTH
    bottoms: dict[int, float] = {}  # of the last node at each depth
    for node in outline.nodes:
        lines = textwrap.wrap(node.text, _TREE_COLUMNS)
        node_left = left + _INDENT * node.depth
        colour = _LEAF_COLOUR if node.is_leaf else FILL_COLOUR
        box = {"boxstyle": "round,pad=0.25", "facecolor": colour, "edgecolor": EDGE_COLOUR}
        axis.text(
            node_left, top, "\n".join(lines), fontsize=8, family="monospace", va="top", bbox=box, parse_math=False
        )
        if node.depth:
            _draw_elbow(axis, parent_bottom=bottoms[node.depth - 1], node_left=node_left, node_top=top)
        bottoms[node.depth] = top + _LINE_HEIGHT * len(lines)
        top = bottoms[node.depth] + _NODE_GAP
        right = max(right, node_left + _CHARACTER_WIDTH * max(len(line) for line in lines))
    return right, top


def _draw_elbow(axis: Axes, parent_bottom: float, node_left: float, node_top: float) -> None:
    corner_x = node_left - _ELBOW_WIDTH
    corner_y = node_top + _ELBOW_DROP
    axis.plot([corner_x, corner_x, node_left], [parent_bottom, corner_y, corner_y], color=EDGE_COLOUR, linewidth=0.8)
