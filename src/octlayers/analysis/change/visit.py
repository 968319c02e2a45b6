"""One of two results, as the comparison sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from octlayers.analysis.sectors import stations
from octlayers.analysis.thickness import Centre, grid_centre
from octlayers.core.boundaries import layer_spans
from octlayers.core.geometry import Geometry
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation

FIRST, SECOND = "first", "second"  # the visits, as messages name them
_BRIDGED_UM = 650.0  # segmented B-scans up to this far apart count as a sparser raster


@dataclass(frozen=True, eq=False)
class Visit:
    """A result, its scan if that is at hand, and the boundaries that both visits have."""

    result: Segmentation
    scan: Scan | None
    names: tuple[str, ...]

    @cached_property
    def bscans(self) -> np.ndarray:
        """The B-scans that count, which are those of all other attributes.

        An unsegmented one between two close segmented ones is left out, and so is no hole.
        """
        geometry, done = self.result.fitted_geometry, self.result.segmented
        if geometry.layout != "raster" or done.sum() < 2:
            return np.arange(len(done))
        positions = geometry.positions_um
        places = np.r_[-np.inf, np.sort(positions[done]), np.inf]
        gaps = np.diff(places)[np.searchsorted(places, positions) - 1]
        return np.flatnonzero(done | (gaps > _BRIDGED_UM))

    @cached_property
    def geometry(self) -> Geometry:
        """Where those B-scans lie."""
        return self.result.fitted_geometry.select(self.bscans)

    @cached_property
    def centre(self) -> Centre:
        """Where ``measure`` would put the grid of a raster or a radial scan."""
        return grid_centre(self.result)

    @property
    def gap_um(self) -> float:
        """The mean distance between B-scans, less repeats. A radial scan's is taken 1.5 mm out."""
        geometry = self.geometry
        if geometry.layout == "radial":
            return 2 * np.pi * 1500 / len(geometry.spokes()[0])
        if geometry.layout == "raster":
            return float(np.diff(stations(geometry.positions_um)[0]).mean())
        return 0.0

    @cached_property
    def thickness_um(self) -> np.ndarray:
        """(layers, B-scans, columns). An A-scan has all of its layers, or none."""
        top, bottom = (self.result.boundaries[self.bscans][:, ends] for ends in self._spans)
        thickness = (bottom - top).swapaxes(0, 1) * np.float32(self.result.row_um)
        return np.where(np.isfinite(thickness).all(axis=0), thickness, np.nan)

    @cached_property
    def is_known(self) -> np.ndarray:
        """(B-scans, columns) bool: the A-scans that have a thickness."""
        return np.asarray(np.isfinite(self.thickness_um[0]))

    @cached_property
    def std_um(self) -> np.ndarray:
        """The calibrated std of each ``thickness_um``."""
        top, bottom = (self.result.std[self.bscans][:, ends] for ends in self._spans)
        together = np.array(self.result.error_model["correlation"], np.float32)[self._spans]
        variance = top**2 + bottom**2 - 2 * together[:, None] * top * bottom
        return np.sqrt(np.maximum(variance, 0)).swapaxes(0, 1) * np.float32(self.result.row_um)

    @property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's upper and lower boundary, among the result's own."""
        own = np.array([self.result.names.index(name) for name in self.names])
        top, bottom = own[np.array(list(layer_spans(self.names).values())).T]
        return top, bottom
