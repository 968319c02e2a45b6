"""Many segmented B-scans on a few pictures, to look through."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from octlayers import Scan, Segmentation
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.figures import plots
from octlayers.io.outputs.plot_file import save_figure

_DOWN, _ACROSS = 3, 4
_MARGIN_ROWS = 40
_FLUID_COLOURS = np.array([(0, 0, 0, 0), (1, 0, 0, 0.25), (0, 0.4, 1, 0.4)])


def write_sheets(segmented: Sequence[tuple[str, Scan, Segmentation]], folder: Path) -> None:
    """Draw each titled scan's first B-scan with its fluid, its boundaries and their 95% bands."""
    per_sheet = _DOWN * _ACROSS
    for number, start in enumerate(range(0, len(segmented), per_sheet), 1):
        figure = plots.new_figure(4 * _ACROSS, 3.6 * _DOWN)
        for place, (title, scan, result) in enumerate(segmented[start : start + per_sheet], 1):
            axes = figure.add_subplot(_DOWN, _ACROSS, place)
            axes.imshow(scan.data[0], cmap="gray", aspect="auto")
            if result.fluid is not None:
                axes.imshow(_FLUID_COLOURS[result.fluid_mask(0)], aspect="auto")
            curves, halves = result.boundaries[0], STDS_FOR_95 * result.std[0]
            for index, (curve, half) in enumerate(zip(curves, halves, strict=True)):
                colour = plots.boundary_colour(index)
                axes.plot(curve, color=colour, linewidth=0.7)
                band = (np.arange(len(curve)), curve - half, curve + half)
                axes.fill_between(*band, color=colour, alpha=0.15, linewidth=0)
            if result.has_retina.any():
                axes.set_ylim(np.nanmax(curves) + _MARGIN_ROWS, np.nanmin(curves) - _MARGIN_ROWS)
            axes.set_title(f"{plots.literal(title)}: {result.volume_error_um:.1f} µm", fontsize=9)
            axes.set_axis_off()
        save_figure(figure, folder / f"sheet {number}.png")
