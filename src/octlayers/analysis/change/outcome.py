"""What ``compare`` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from octlayers.analysis.change.alignment import Alignment
from octlayers.analysis.change.amounts import Amount
from octlayers.core.geometry import ASSUMED
from octlayers.core.notes import Code, Note
from octlayers.core.segmentation import Segmentation

# The notes that say that the change may be wrong by more than its interval.
WARNINGS = (
    Code.VISITS_UNLIKE,
    Code.VISITS_SAME_SCAN,
    Code.VISITS_MIRRORED,
    Code.VISITS_OTHER_PATTERN,
    Code.VISITS_OTHER_DIAMETER,
    Code.VISITS_OTHER_MODEL,
    Code.VISITS_OTHER_EDGE,
    Code.VISITS_OTHER_DEVICE,
    Code.VISITS_NO_WIDTH,
    Code.VISITS_FOVEAS_APART,
    Code.OF_ONE_VISIT,
)
# These are the same in all of a change's rows.
COMMON_COLUMNS = ("shift_x_um", "shift_y_um", "rotation_deg", "agreement", "warnings", "notes")
COLUMNS = (
    "layer", "sector", "unit", "before", "after", "change", "interval", "beyond_noise", "coverage",
    *COMMON_COLUMNS,
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Change:
    """How each layer's thickness changed between two visits, where both show it.

    Attributes
    ----------
    kind, layers, sectors
        As in a ``Measurement``.
    before_um, change_um, interval_um : (layers, sectors) arrays
        The change is the second visit less the first. The interval is its half-width at 95% if
        nothing had changed. All are NaN in a sector of which the visits share under 5%.
    coverage : (sectors,) array
        The share of each sector that both visits cover.
    map_um, map_interval_um : (layers, B-scans, columns) arrays
        The same at each A-scan of the first visit, and NaN outside the overlap.
    profile_um, profile_interval_um : (layers, columns) arrays
        The same along the TSNIT profile of a circle, or along a single line. Otherwise None.
    elevation
        The RPE's elevated volume, or for lines its cross-section. It has no interval.
    fluid
        The same for each kind of fluid, with an interval. Empty unless both results have fluid.
    fovea_um
        The centre of the one ETDRS grid, as (x, y) in the first visit's geometry.
    notes
        All that was assumed or is doubtful, with the ``warnings`` first.
    before, after
        The results as they were compared: with the other's eye or other sides, if a note says so.
    alignment
        Takes any place from one visit to the other.
    """

    kind: str
    layers: tuple[str, ...]
    sectors: tuple[str, ...]
    before_um: np.ndarray
    change_um: np.ndarray
    interval_um: np.ndarray
    coverage: np.ndarray
    map_um: np.ndarray
    map_interval_um: np.ndarray
    profile_um: np.ndarray | None
    profile_interval_um: np.ndarray | None
    elevation: tuple[Amount, ...]
    fluid: tuple[Amount, ...]
    fovea_um: tuple[float, float] | None
    notes: tuple[str, ...]
    before: Segmentation
    after: Segmentation
    alignment: Alignment

    def __repr__(self) -> str:
        return f"Change({self.kind}, {len(self.layers)} layers, {len(self.warnings)} warnings)"

    @property
    def after_um(self) -> np.ndarray:
        """(layers, sectors): the thickness at the second visit."""
        return np.asarray(self.before_um + self.change_um)

    @property
    def beyond_noise(self) -> np.ndarray:
        """(layers, sectors) bool: whether the change lies outside its interval."""
        return np.asarray(np.abs(self.change_um) > self.interval_um)

    @property
    def shift_um(self) -> tuple[float, float]:
        """Where the first visit's middle lies in the second's geometry, less where in its own.

        It is (x, y) as on a fundus picture, and NaN for lines without a lateral spacing.
        """
        geometry = self.before.fitted_geometry
        has_scale = geometry.ascan_scale != ASSUMED or geometry.layout == "circle"
        x, y = self.alignment.shift_um.tolist() if has_scale else (np.nan, np.nan)
        return x, y

    @property
    def rotation_deg(self) -> float:
        """How far the eye lies turned anticlockwise in the second visit, about that middle."""
        return self.alignment.rotation_deg

    @property
    def laterality(self) -> str | None:
        """The eye."""
        return self.before.laterality

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the ``notes`` by which the change may be wrong by more than its interval."""
        return tuple(note for note in self.notes if is_warning(note))

    @property
    def amounts(self) -> tuple[Amount, ...]:
        """All that is no thickness."""
        return self.elevation + self.fluid

    def rows(self) -> list[dict[str, Any]]:
        """One record of ``COLUMNS`` for each layer and sector, and then for each amount."""
        numbers = np.stack(
            np.broadcast_arrays(self.before_um, self.change_um, self.interval_um, self.coverage), 2
        )
        cells: list[tuple[Any, ...]] = [
            (self.layers[layer], self.sectors[sector], "um", *numbers[layer, sector])
            for layer, sector in np.ndindex(self.change_um.shape)
        ]
        cells += [
            (one.name, one.region, one.unit, one.before, one.change, one.interval, np.nan)
            for one in self.amounts
        ]
        others = " ".join(note for note in self.notes if not is_warning(note))
        shared = (*self.shift_um, self.rotation_deg, self.alignment.agreement)
        records = []
        for *names, before, change, half, coverage in cells:
            beyond = int(abs(change) > half) if np.isfinite(change + half) else None
            values = (*names, *map(float, (before, before + change, change, half)), beyond)
            values += (float(coverage), *shared, " ".join(self.warnings), others)
            records.append(dict(zip(COLUMNS, values, strict=True)))
        return records


def is_warning(note: str) -> bool:
    """Whether a note is one of the ``WARNINGS``."""
    return Note.of(note).code in WARNINGS
