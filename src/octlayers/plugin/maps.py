"""An en-face map with a colour bar, which reports clicks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from octlayers.analysis import quality
from octlayers.analysis.fovea import bscan_positions
from octlayers.analysis.thickness import ETDRS_RADII_UM
from octlayers.core.segmentation import Segmentation
from octlayers.plugin.forms import Plot
from octlayers.plugin.tasks import notifying


class MapPlot(Plot):
    """Columns run across and B-scans up, as on the fundus."""

    def __init__(self, height: int, clicked: Callable[[float, float], object]) -> None:
        super().__init__(height)
        self.axes: Any = None
        self._clicked = clicked
        self.mpl_connect("button_press_event", self._pressed)

    def show_map(
        self, result: Segmentation, name: str, fovea: tuple[float, float] | None = None
    ) -> None:
        """Draw one of ``quality.map_names``, with the ETDRS rings about any ``fovea``."""
        values, unit = quality.en_face(result, name)
        known = values[np.isfinite(values)]
        low, high = np.quantile(known, (0.005, 0.995)) if known.size else (0, 1)
        self._last = np.array(values.shape) - 1

        def draw(figure: Any) -> None:
            self.axes = axes = figure.subplots()
            colours = "viridis" if name.endswith("thickness") else "plasma"
            origin = "upper" if result.first_bscan == "superior" else "lower"
            image = axes.imshow(
                values,
                colours,
                vmin=low,
                vmax=high,
                origin=origin,
                aspect="auto",
                interpolation="nearest",
            )
            figure.colorbar(image, label=unit, location="right" if fovea is None else "bottom")
            axes.autoscale(False)
            (self._marker,) = axes.plot([], [], "w+", markersize=9)
            if fovea is None:
                axes.set(xlabel="column", ylabel="B-scan")
                return
            along, circle = bscan_positions(result), np.exp(1j * np.linspace(0, 2 * np.pi, 90))
            index = np.arange(len(along))
            for ring in np.multiply.outer(ETDRS_RADII_UM, circle):
                bscans = np.interp(
                    np.interp(fovea[0], index, along) + ring.imag, along, index, np.nan, np.nan
                )
                axes.plot(fovea[1] + ring.real / result.spacing_um[2], bscans, "w", linewidth=0.6)
            axes.set(xticks=[], yticks=[])

        self.redraw(draw)

    def mark(self, bscan: int, column: int) -> None:
        """Move the cross."""
        if self.axes in self.figure.axes:
            self._marker.set_data([column], [bscan])
            self.draw_idle()

    @notifying()
    def _pressed(self, event: Any) -> None:
        if event.inaxes is not None and event.inaxes is self.axes:
            self._clicked(*map(float, np.clip((event.ydata, event.xdata), 0, self._last)))
