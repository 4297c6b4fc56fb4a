"""Pictures of a word lattice and of a phone's tying trees."""

import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.tree import LEAF
from gmmhmm.report.pictures import EDGE, FILL, label_intervals, width_for
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.lattice_files import SavedLattice
from gmmhmm.search.lattice.word_lattice import NO_WORD

_MOST_LANES = 12
_MOST_ARCS = 5000
_TREE_COLUMNS = 44  # characters in a line of a question
_MOST_PIXELS = 30_000  # along one side


@dataclass
class _Bar:
    word: str
    start: float
    end: float
    posterior: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.word}\n{self.posterior:.2f}" if self.posterior >= 0.005 else self.word


def _lanes(saved: SavedLattice, start: float, end: float) -> list[list[_Bar]]:
    """The best path, then rows of its rivals. Arcs of one word at nearly one time share a bar."""
    lattice = saved.lattice
    weights = lattice.weights(saved.lm_weight, saved.insertion_penalty)
    posteriors = sweeps.link_posteriors(lattice.source, lattice.target, weights / saved.lm_weight)
    starts, ends = lattice.times[lattice.source], lattice.times[lattice.target]
    on_best = np.zeros(len(weights), bool)
    on_best[sweeps.best_links(lattice.source, lattice.target, weights)] = True
    arcs = np.flatnonzero((lattice.word != NO_WORD) & (ends > start) & (starts < end))
    by_word: dict[str, list[_Bar]] = {}
    best: list[_Bar] = []
    rivals: list[_Bar] = []
    for arc in arcs[np.lexsort((-posteriors[arcs], ~on_best[arcs]))][: max(_MOST_ARCS, on_best.sum())]:
        word, middle = lattice.words[lattice.word[arc]], (starts[arc] + ends[arc]) / 2
        bar = next((bar for bar in by_word.setdefault(word, []) if bar.start <= middle < bar.end), None)
        if bar is None:
            bar = _Bar(word, starts[arc], ends[arc])
            by_word[word].append(bar)
            (best if on_best[arc] else rivals).append(bar)
        bar.posterior = min(bar.posterior + posteriors[arc], 1.0)
    lanes: list[list[_Bar]] = [[] for _ in range(_MOST_LANES - 1)]
    for bar in sorted(rivals, key=lambda bar: -bar.posterior):
        free = (lane for lane in lanes if all(other.end <= bar.start or bar.end <= other.start for other in lane))
        next(free, []).append(bar)
    return [best, *filter(None, lanes)]


def lattice_figure(saved: SavedLattice, start: float, end: float) -> Figure:
    lanes, lattice = _lanes(saved, start, end), saved.lattice
    figure = Figure(figsize=(width_for(end - start), 1.2 + 0.5 * len(lanes)), dpi=100, layout="constrained")
    axis = figure.subplots()
    axis.set(xlim=(start, end), ylim=(len(lanes) - 0.5, -0.5), xlabel="seconds")
    axis.set_yticks(range(min(len(lanes), 2)), ["best path", "rivals"][: len(lanes)])
    size = f"{len(lattice.times)} nodes, {len(lattice.source)} arcs"
    axis.set_title(f"{saved.id}: the likeliest words and their posteriors ({size})", fontsize=10, parse_math=False)
    for row, lane in enumerate(lanes):
        shades = [colormaps["Blues"](0.04 + 0.45 * bar.posterior) for bar in lane]
        spans = [(bar.start, bar.end - bar.start) for bar in lane]
        axis.broken_barh(spans, (row - 0.42, 0.84), facecolors=shades, edgecolor=EDGE, linewidth=0.6)
        label_intervals(axis, lane, row, 8)
    return figure


def _outlines(model: Model, phone: str) -> list[list[tuple[int, bool, str]]]:
    """For each state of the phone, its nodes depth first: depth, whether it is a leaf, and text."""
    topology, tree, number = model.topology, model.tree, model.topology.phones.index(phone)

    def row(node: int, depth: int, answer: str) -> tuple[int, bool, str]:
        key, pdf = tree.nodes[node, :2]
        frames = f" ({float(model.occupancy[pdf]):.0f} frames)" if key == LEAF else ""
        return depth, key == LEAF, (f"{answer}: " if answer else "") + tree.label(node, topology) + frames

    roots = range(topology.first_root[number], topology.first_root[number + 1])
    return [[row(*step) for step in tree.walk(root)] for root in roots]


def tree_text(model: Model, phone: str) -> str:
    lines = []
    for state, rows in enumerate(_outlines(model, phone), 1):
        lines += [f"{phone}, state {state}", *("  " * (depth + 1) + text for depth, _, text in rows)]
    return "\n".join(lines)


def tree_figure(model: Model, phone: str) -> Figure:
    """The trees side by side as outlines, which stay legible at any size. Coordinates are in inches."""
    figure = Figure()
    axis = figure.add_axes((0, 0, 1, 1))
    left, height = 0.2, 0.0
    for state, rows in enumerate(_outlines(model, phone), 1):
        axis.text(left, 0.3, f"{phone}, state {state}", fontsize=11, weight="bold", parse_math=False)
        top, right = 0.5, left + 1.6
        bottoms: dict[int, float] = {}  # of the last node at each depth
        for depth, is_leaf, text in rows:
            lines, x = textwrap.wrap(text, _TREE_COLUMNS), left + 0.22 * depth
            box = {"boxstyle": "round,pad=0.25", "facecolor": "#fdf1d6" if is_leaf else FILL, "edgecolor": EDGE}
            axis.text(x, top, "\n".join(lines), fontsize=8, family="monospace", va="top", bbox=box, parse_math=False)
            if depth:
                axis.plot([x - 0.14, x - 0.14, x], [bottoms[depth - 1], top + 0.06, top + 0.06], color=EDGE, lw=0.8)
            bottoms[depth] = top + 0.135 * len(lines)
            top, right = bottoms[depth] + 0.12, max(right, x + 0.068 * max(map(len, lines)))
        left, height = right + 0.35, max(height, top + 0.1)
    axis.set(xlim=(0, left), ylim=(height, 0))
    axis.set_axis_off()
    figure.set_size_inches(left, height)
    figure.set_dpi(min(100, _MOST_PIXELS / max(left, height)))
    return figure
