"""Names beside nodes, where they cover neither a node nor each other. This imports matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from ...runtime.arguments import Array

SIZE = 9.0
# The gaps tried between a node and its label, in points. All but the first need a line.
GAPS = np.array([2.0, 10.0, 18.0, 30.0, 45.0])
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class ScaledText(Text):
    """Text whose size is in data units, so that what fits once fits in axes of any size."""

    def draw(self, renderer: Any) -> None:
        self._rescale()
        super().draw(renderer)

    def get_window_extent(self, renderer: Any = None, dpi: float | None = None) -> Bbox:
        self._rescale()
        return super().get_window_extent(renderer, dpi)

    def _rescale(self) -> None:
        assert self.figure is not None
        size = SIZE * self.get_transform().get_matrix()[0, 0] * 72 / self.figure.dpi
        self.get_fontproperties().set_size(size)


def write(ax: Axes, x: float, baseline: float, words: str, align: str) -> Text:
    """Add text that scales with the axes. A name such as $x$ stays text."""
    text = ScaledText(x, baseline, words, ha=align, usetex=False, parse_math=False)
    text.set(color="black", zorder=4, in_layout=False, clip_on=False)
    ax.add_artist(text)
    return text


def label_sizes(labels: list[str]) -> Array:
    """Return the width and height of each label, with a tenth to spare for hinting."""
    font = FontProperties(size=SIZE)
    widths = [text_to_path.get_text_width_height_descent(text, font, False)[0] for text in labels]
    return np.column_stack([1.1 * np.array(widths) + 2, np.full(len(labels), 1.3 * SIZE)])


def beside(
    places: Array, radius: float, sizes: Array, ink: Array, room: Array, fixed: Array
) -> Array | None:
    """Return the centre of each label, or None if they do not fit in `room`.

    Labels stay near their nodes, and avoid `ink`, which are points along the edges. Those whose
    row of `fixed` is not NaN are already placed there.
    """
    gaps, directions = np.repeat(GAPS, len(_ANGLES)), np.tile(_DIRECTIONS, (len(GAPS), 1))
    reach, sides = (radius + gaps[:, None]) * directions, np.clip(2 * directions, -1, 1)
    options = places[:, None] + reach + sides * sizes[:, None] / 2
    # Ties go to the right, above or below.
    costs = np.tile(
        0.6 * gaps + np.abs(np.prod(directions, axis=1)) - directions[:, 0] / 9, (len(places), 1)
    )
    for node, (centres, half) in enumerate(zip(options, sizes / 2, strict=True)):
        clearance = np.linalg.norm(np.maximum(np.abs(centres[:, None] - places) - half, 0), axis=2)
        clearance = np.delete(clearance, node, axis=1).min(axis=1, initial=np.inf) - radius
        near = ink[(np.abs(ink - places[node]) < 2 * half + radius + GAPS[-1]).all(axis=1)]
        covered = (np.abs(centres[:, None] - near) < half).all(axis=2).sum(axis=1)
        # A label close to another node would seem to name it.
        costs[node] += 1.6 * np.sqrt(covered) + 1.5 * np.maximum(11 - clearance, 0)
        costs[node, (clearance < 1) | ((centres < half) | (centres > room - half)).any(1)] = np.inf
    chosen, order = fixed.copy(), np.argsort(np.isfinite(costs).sum(axis=1), kind="stable")
    # The most hemmed in choose first, and later rounds settle what clashes remain.
    for node in np.tile(order[np.isnan(fixed[order, 0])], 4):
        chosen[node] = np.nan
        clashes = (np.abs(options[node][:, None] - chosen) < (sizes[node] + sizes) / 2).all(axis=2)
        best = np.argmin(costs[node] + 1000 * clashes.sum(axis=1))
        if np.isinf(costs[node, best]):
            return None
        chosen[node] = options[node, best]
    clashes = (np.abs(chosen[:, None] - chosen) < (sizes[:, None] + sizes) / 2).all(axis=2)
    return chosen if clashes.sum() == len(places) else None
