"""The result of segmenting a scan."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from octlayers.core import checks, placement, result_file
from octlayers.core.edits import AsRead, Correction, Edits, Facts, differing, facts_of
from octlayers.core.errors import InputError
from octlayers.core.fibre_norm import FibreNorm
from octlayers.core.files import PathLike, reading
from octlayers.core.fluid import Fluid, Patch
from octlayers.core.fluid_view import FluidView
from octlayers.core.geometry import Geometry
from octlayers.core.result_notes import current_notes
from octlayers.core.scan import Scan, Spacing, checked_laterality, checked_spacing, merged_spacing
from octlayers.core.spacing import axial_spacing, working_spacing
from octlayers.core.strokes import Mark, Stroke, marks_of

QUANTILE_LEVELS = (0.002, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98, 0.998)
TERMS = ("data", "shape", "prior", "entropy", "mutual_information")
STDS_FOR_95 = 1.96  # this many std to each side of a boundary hold 95% of the errors
MISSING_UM = 100.0  # the expected error counts a point without a boundary as this far off
_LOW_CONFIDENCE = 2
_PER_BSCAN = {"per_bscan": True}
_STATED = {"spacing_um", "laterality", "pattern", "positions_um", "first_bscan", "geometry"}

BscanValues = Mapping[int, Mapping[str, Any]]  # by B-scan, its entry in each of ``bscan_arrays``


@dataclass(frozen=True)
class Part:
    """Some B-scans of a result with their corrections, to be put into it or into one like it."""

    bscans: BscanValues
    uncorrected: BscanValues
    corrections: np.ndarray
    row_um: float
    facts: Facts
    fluid: Mapping[int, Patch | None]
    painted: Mapping[int, Patch | None]
    strokes: tuple[Stroke, ...]
    unmoved: Mapping[int, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(FluidView):
    """Boundaries with their uncertainty. Rows are those of ``scan.data``, counted from 0.

    Attributes
    ----------
    names
        The boundaries, top to bottom.
    boundaries, std : (B-scans, boundaries, columns) float32
        In rows; NaN where there is no retina.
    confidence : (B-scans, boundaries, columns) uint8
        0 high, 1 medium, 2 low or no retina.
    expected_error_um, abnormality, abnormality_percentile : (B-scans,) float32
        The error is NaN without retina, or if the model does not know its own error.
        The percentile is among the model's healthy training B-scans.
    segmented, converged : (B-scans,) bool
    priors : (B-scans,) str
        The shape prior that each B-scan chose.
    nodes : (nodes,) array
        The columns at which inference ran. ``at_columns`` spreads what follows to all columns.
    terms : (B-scans, terms, boundaries, nodes) float32
        The objective's terms in nats, in the order of ``TERMS``. See ``term``.
    shape_mean, shape_std : (B-scans, boundaries, nodes) float32
        The moments of q_b, in rows.
    quantiles : (B-scans, boundaries, nodes, levels) float16
        The form of q_c: its ``QUANTILE_LEVELS``, in standard deviations from its mean.
    thickness_z : (B-scans, layers, nodes) float16
        How many healthy standard deviations each layer is too thick.
    corrections : (count, 4) array
        The user's points: B-scan, boundary, column and row.
    uncorrected
        For each B-scan that corrections changed, its values as they were segmented. Results of
        release 0.1.0 lack them.
    strokes
        Which of the ``corrections`` were drawn in one go, and which the B-scans nearby follow.
    unmoved
        For each B-scan that follows strokes in others, its ``boundaries`` and ``std`` without
        that, as (2, boundaries, columns).
    error_model
        How errors are correlated: see ``Calibration``.
    fovea
        The B-scan and column at which the user placed the fovea.
    notes
        What the user should know, such as where no retina was found. Each sentence has a
        ``code`` and ``values``, for programs to go by.
    geometry
        Where the scan's A-scans lie; results of release 0.1.0 have none. Read it through
        ``fitted_geometry``, which follows the spacing, the pattern and ``first_bscan``.
    fibre_norm
        For a circle, the healthy RNFL that its model knows.
    as_read
        What the scan said of itself when it was segmented. ``edits`` is what differs from it.
    fluid
        What ``fluid_mask`` and ``fluid_probability`` are made from. None if the model finds no
        fluid, as none did before release 0.3.0.
    affine
        The scan's, which exported labels get too.
    """

    names: tuple[str, ...]
    boundaries: np.ndarray = field(metadata=_PER_BSCAN)
    std: np.ndarray = field(metadata=_PER_BSCAN)
    confidence: np.ndarray = field(metadata=_PER_BSCAN)
    expected_error_um: np.ndarray = field(metadata=_PER_BSCAN)
    abnormality: np.ndarray = field(metadata=_PER_BSCAN)
    abnormality_percentile: np.ndarray = field(metadata=_PER_BSCAN)
    segmented: np.ndarray = field(metadata=_PER_BSCAN)
    converged: np.ndarray = field(metadata=_PER_BSCAN)
    priors: np.ndarray = field(metadata=_PER_BSCAN)
    terms: np.ndarray = field(metadata=_PER_BSCAN)
    shape_mean: np.ndarray = field(metadata=_PER_BSCAN)
    shape_std: np.ndarray = field(metadata=_PER_BSCAN)
    quantiles: np.ndarray = field(metadata=_PER_BSCAN)
    thickness_z: np.ndarray = field(metadata=_PER_BSCAN)
    nodes: np.ndarray
    rows: int
    spacing_um: Spacing
    laterality: str | None = None
    pattern: str = "raster"
    positions_um: np.ndarray | None = None
    first_bscan: str | None = None
    corrections: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    error_model: Mapping[str, Any] = field(default_factory=dict)
    fovea: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    scan_fingerprint: str = ""
    model_name: str = ""
    model_checksum: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    version: str = ""
    uncorrected: BscanValues = field(default_factory=dict)
    geometry: Geometry | None = None
    fibre_norm: FibreNorm | None = None
    as_read: AsRead | None = None
    fluid: Fluid | None = None
    strokes: tuple[Stroke, ...] = ()
    unmoved: Mapping[int, np.ndarray] = field(default_factory=dict)
    affine: np.ndarray | None = None

    # Gives B-scans new scores. That needs the model, which ``core`` knows nothing of, so the
    # package's ``__init__`` sets it to ``inference.scores.rescored``.
    _rescored: ClassVar[Callable[[Segmentation, Iterable[int], bool], Segmentation]]

    @classmethod
    def blank(
        cls, names: Sequence[str], shape: Sequence[int], nodes: np.ndarray, **details: Any
    ) -> Segmentation:
        """A result in which nothing is segmented yet, for a scan of that ``shape``."""
        bscans, rows, columns = shape
        count, width = len(names), len(nodes)

        def unknown(*size: int, dtype: type = np.float32) -> np.ndarray:
            return np.full((bscans, *size), np.nan, dtype)

        return cls(
            names=tuple(names),
            boundaries=unknown(count, columns),
            std=unknown(count, columns),
            confidence=np.full((bscans, count, columns), _LOW_CONFIDENCE, np.uint8),
            expected_error_um=unknown(),
            abnormality=unknown(),
            abnormality_percentile=unknown(),
            segmented=np.zeros(bscans, bool),
            converged=np.zeros(bscans, bool),
            priors=np.zeros(bscans, "U24"),
            terms=unknown(len(TERMS), count, width),
            shape_mean=unknown(count, width),
            shape_std=unknown(count, width),
            quantiles=unknown(count, width, len(QUANTILE_LEVELS), dtype=np.float16),
            thickness_z=unknown(count - 1, width, dtype=np.float16),
            nodes=nodes,
            rows=rows,
            **details,
        )

    def __repr__(self) -> str:
        return f"Segmentation(shape={self.boundaries.shape}, model={self.model_name!r})"

    @property
    def scan_shape(self) -> tuple[int, int, int]:
        """The (B-scans, rows, columns) of the scan."""
        return len(self.boundaries), self.rows, self.boundaries.shape[2]

    @property
    def fitted_geometry(self) -> Geometry:
        """Where each A-scan lies, by all that the result knows now."""
        return placement.geometry_of(self, len(self.boundaries), self.boundaries.shape[2])

    @property
    def first_ascan(self) -> str | None:
        """The side at which parallel B-scans start, unless that is only assumed."""
        return self.fitted_geometry.first_ascan

    @property
    def has_retina(self) -> np.ndarray:
        """(B-scans, columns) bool: the A-scans that have boundaries."""
        return np.asarray(np.isfinite(self.boundaries).any(axis=1))

    @property
    def volume_error_um(self) -> float:
        """The mean expected error, or NaN if there is none. A blank B-scan counts as missing."""
        errors = self.expected_error_um[self.segmented]
        if np.isnan(errors).all():
            return float("nan")
        return float(np.nan_to_num(errors, nan=MISSING_UM).mean())

    @property
    def facts(self) -> Facts:
        """What is known now of the spacing, the eye, the pattern and the sides."""
        return facts_of(self, self.fitted_geometry)

    @property
    def facts_as_read(self) -> AsRead:
        """``as_read``. A result that lacks it cannot tell who gave its facts, so all are kept."""
        return self.as_read or AsRead(self.facts, frozenset(self.facts))

    @property
    def edits(self) -> Edits:
        """All that a person has done to this result."""
        read = dict(self.facts_as_read.facts)
        if self.estimated_row_um:  # segmenting dropped these, so any that it has now were set
            read |= {"axial_um": None, "lateral_um": None}
        points = tuple(
            Correction(int(bscan), self.names[int(boundary)], column, row)
            for bscan, boundary, column, row in self.corrections.tolist()
        )
        fovea = None if self.fovea is None else (self.fovea[0], self.fovea[1])
        painted = self.fluid.painted if self.fluid else {}
        strokes = tuple(one for mark in self.marks for one in mark.as_strokes(self.names))
        return Edits(points, fovea, differing(self.facts, read), painted, strokes)

    @property
    def marks(self) -> list[Mark]:
        """The ``corrections`` as they were made: a stroke is one mark, and so is a lone point."""
        return marks_of(self.corrections, self.strokes, self.names)

    @property
    def edited(self) -> bool:
        """Whether it has any ``edits``."""
        return bool(self.edits)

    @property
    def segmented_at_um(self) -> tuple[float, float]:
        """The axial and lateral spacing that inference worked with."""
        spacing = merged_spacing(
            (math.nan, *working_spacing(self.scan_shape, self.spacing_um)),
            self.settings.get("spacing_um"),
        )
        return spacing[1], spacing[2]

    @property
    def row_um(self) -> float:
        """The height of a row: as stated, or else as segmenting assumed or estimated it."""
        return axial_spacing(self.scan_shape, self.spacing_um, self.segmented_at_um[0])

    @property
    def has_scale(self) -> bool:
        """Whether the height of a row is stated, so that depths in µm are no estimates."""
        return math.isfinite(self.spacing_um[1])

    @property
    def column_um(self) -> float:
        """The width of a column to work with: about the stated one, or else inference's."""
        if math.isnan(self.spacing_um[2]):
            return self.segmented_at_um[1]
        return working_spacing(self.scan_shape, self.spacing_um)[1]

    @property
    def estimated_row_um(self) -> float | None:
        """The height of a row, if the retina had to tell it. It must never measure a thickness."""
        estimate: float | None = self.settings.get("view", {}).get("axial_um")
        return estimate

    def check(self) -> None:
        """Raise ``InputError`` if attributes were changed so that they no longer fit together."""
        checks.check_result(vars(self))
        bscans, wanted = len(self.boundaries), _usual_arrays(self)
        for name, array in self.bscan_arrays().items():
            shape = (bscans, *wanted[name].shape[1:])
            if name == "priors":
                checks.require(np.shape(array) == shape, name, "have an entry for each B-scan")
            else:
                checks.numbers(array, shape, name)
        shapes = {name: array.shape[1:] for name, array in wanted.items()}
        for bscan, values in self.uncorrected.items():
            own = {name: np.shape(value) for name, value in values.items()}
            sound = bscan in range(bscans) and own == shapes
            checks.require(sound, "uncorrected B-scans", "have the shapes of the others")
        for bscan, before in self.unmoved.items():
            checks.require(bscan in range(bscans), "unmoved B-scans", "lie in the scan")
            checks.numbers(before, (2, *shapes["boundaries"]), "unmoved B-scans")
        named = all(isinstance(one, Stroke) and one.boundary in self.names for one in self.strokes)
        checks.require(named, "strokes", "lie on its boundaries")
        fits = self.fluid is None or self.fluid.fits(self.scan_shape, self.names)
        checks.require(fits, "fluid", "lie within the scan, and between its boundaries")

    def term(self, name: str) -> np.ndarray:
        """One of ``TERMS`` for each B-scan, boundary and column."""
        if name not in TERMS:
            raise InputError(f"The terms are {', '.join(TERMS)}; there is no {name!r}.")
        return self.at_columns(self.terms[:, TERMS.index(name)])

    def at_columns(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a last axis of nodes to all columns."""
        columns = np.arange(self.boundaries.shape[2])
        places = np.interp(columns, self.nodes, np.arange(len(self.nodes)))
        left = np.minimum(places.astype(int), len(self.nodes) - 2)
        share = (places - left).astype(np.float32)
        return np.asarray(values[..., left] * (1 - share) + values[..., left + 1] * share)

    def bscan_arrays(self) -> dict[str, np.ndarray]:
        """The arrays whose first axis is the B-scan, by attribute name."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.metadata}

    def replace(self, **changes: Any) -> Segmentation:
        """Return a result with some attributes changed, such as ``laterality`` or ``fovea``.

        What depends on a changed fact follows it, unless it is among the changes too.
        """
        stated = {name: changes.pop(name) for name in changes.keys() & _STATED}
        return replace(self._restated(stated) if stated else self, **changes)

    def restate(
        self,
        spacing_um: Sequence[float | None] | None = None,
        laterality: str | None = None,
        *,
        pattern: str | None = None,
        first_bscan: str | None = None,
        first_ascan: str | None = None,
        fovea: Sequence[float] | None = None,
        direction: str | None = None,
    ) -> Segmentation:
        """Return a result with these in place of its own. None and NaN keep what it has.

        The boundaries stay. The geometry, expected errors, abnormality and notes follow. The
        arguments are as for ``read``, and ``fovea`` is a B-scan and a column.
        """
        spacing = merged_spacing(self.spacing_um, spacing_um)
        pairs = zip(spacing, self.spacing_um, strict=True)
        checks.possible_spacing([None if new == old else new for new, old in pairs])
        laterality = checked_laterality(laterality) or self.laterality
        bscan_side, ascan_side = placement.checked_sides(first_bscan, first_ascan, laterality)
        checks.check_facts(vars(self) | {"pattern": pattern or self.pattern})
        result = self.replace(
            spacing_um=spacing,
            laterality=laterality,
            pattern=pattern or self.pattern,
            fovea=self.fovea if fovea is None else tuple(fovea),
        )
        if direction is not None:
            circles = placement.circling(result.fitted_geometry, direction, laterality)
            result = result.replace(geometry=circles)
        if not (bscan_side or ascan_side):
            return result
        geometry = placement.oriented(result.fitted_geometry, bscan_side, ascan_side)
        side = geometry.first_bscan if geometry.layout == "raster" else bscan_side
        return result.replace(geometry=geometry, first_bscan=side or result.first_bscan)

    def _restated(self, stated: dict[str, Any]) -> Segmentation:
        """The one place at which facts change, and so where all that depends on them is renewed."""
        try:
            checks.check_facts(vars(self))
            checks.check_facts(vars(self) | stated)
        except InputError:  # nothing follows from nonsense, which ``check`` refuses before any use
            return replace(self, **stated)
        spacing = stated["spacing_um"] = checked_spacing(stated.get("spacing_um", self.spacing_um))
        if spacing[0] != self.spacing_um[0] and math.isfinite(spacing[0]):
            stated.setdefault("positions_um", None)
        new = replace(self, as_read=self.facts_as_read, **stated)
        if new.facts == self.facts:
            return new
        factor = new.row_um / self.row_um
        new = replace(
            new,
            geometry=new.geometry and new.fitted_geometry,
            expected_error_um=self.expected_error_um * np.float32(factor),
            uncorrected=_scaled(self.uncorrected, factor),
        )
        return new.with_current_notes()._scored_since(self.facts, range(len(self.boundaries)))

    def _scored_since(self, earlier: Facts, bscans: Iterable[int]) -> Segmentation:
        """Score those B-scans again if a fact that bears on that is not as ``earlier``."""
        changed = {*differing(self.facts, earlier), *differing(earlier, self.facts)}
        bearing = {"axial_um", "lateral_um", "pattern"}
        if self.pattern == "circle":
            bearing |= {"laterality", "direction"}
        if not changed & bearing:
            return self
        return Segmentation._rescored(self, bscans, earlier["pattern"] == "circle")

    def with_geometry(
        self, spacing_um: Sequence[float | None] | None = None, laterality: str | None = None
    ) -> Segmentation:
        """As ``restate``."""
        return self.restate(spacing_um, laterality)

    def with_sides(
        self, first_bscan: str | None = None, first_ascan: str | None = None
    ) -> Segmentation:
        """As ``restate``."""
        return self.restate(first_bscan=first_bscan, first_ascan=first_ascan)

    def with_spacing(self, spacing_um: Spacing) -> Segmentation:
        """Return a result with just this spacing, in which NaN makes one unknown."""
        return self.replace(spacing_um=spacing_um)

    def with_current_notes(self) -> Segmentation:
        """Return a result whose notes on the spacing and on blank A-scans hold now."""
        view = self.settings.get("view", {})
        columns = slice(*view["panel"][2:]) if view.get("panel") else slice(None)
        missing, estimated = ~self.has_retina[self.segmented, columns], bool(self.estimated_row_um)
        return self.replace(
            notes=current_notes(
                self.notes, self.spacing_um, self.segmented_at_um, missing, estimated
            )
        )

    def with_bscans(self, bscans: BscanValues) -> Segmentation:
        """Return a copy in which each given B-scan has new values for ``bscan_arrays``."""
        arrays = {name: array.copy() for name, array in self.bscan_arrays().items()}
        for index, values in bscans.items():
            for name, value in values.items():
                arrays[name][index] = value
        return self.replace(**arrays)

    def bscan_values(self, bscan: int) -> dict[str, Any]:
        """A copy of one B-scan's entry in each of ``bscan_arrays``."""
        return {name: array[bscan].copy() for name, array in self.bscan_arrays().items()}

    def part(self, bscans: Iterable[int]) -> Part:
        """Copy out some B-scans, for ``with_part``."""
        values = {bscan: self.bscan_values(bscan) for bscan in bscans}
        earlier = {bscan: own for bscan, own in self.uncorrected.items() if bscan in values}
        points = self.corrections[np.isin(self.corrections[:, 0], list(values))]
        fluid = {bscan: self.fluid.patches.get(bscan) if self.fluid else None for bscan in values}
        painted = {bscan: self.fluid.painted.get(bscan) if self.fluid else None for bscan in values}
        strokes = tuple(stroke for stroke in self.strokes if stroke.bscan in values)
        unmoved = {bscan: own for bscan, own in self.unmoved.items() if bscan in values}
        facts = self.row_um, self.facts
        return Part(values, earlier, points, *facts, fluid, painted, strokes, unmoved)

    def with_part(self, part: Part) -> Segmentation:
        """Return a copy with the part's B-scans and their corrections in place of its own."""
        factor = self.row_um / part.row_um
        others = {bscan: own for bscan, own in self.uncorrected.items() if bscan not in part.bscans}
        points = self.corrections[~np.isin(self.corrections[:, 0], list(part.bscans))]
        unmoved = {bscan: own for bscan, own in self.unmoved.items() if bscan not in part.bscans}
        changed = self.with_bscans(_scaled(part.bscans, factor)).replace(
            uncorrected=others | _scaled(part.uncorrected, factor),
            corrections=np.vstack([points, part.corrections]),
            strokes=(*(one for one in self.strokes if one.bscan not in part.bscans), *part.strokes),
            unmoved={**unmoved, **part.unmoved},
            fluid=self.fluid and self.fluid.with_patches(part.fluid).with_paint(part.painted),
        )
        return changed.with_current_notes()._scored_since(part.facts, part.bscans)

    def save(self, path: PathLike, scan: Scan | None = None) -> None:
        """Write an ``.npz`` file atomically. With ``scan``, the file holds its pixels too."""
        self.check()
        attributes = {one.name: getattr(self, one.name) for one in fields(self)}
        attributes["geometry"] = self.geometry and self.fitted_geometry
        attributes["as_read"] = self.facts_as_read
        if scan is not None:
            check_match(scan, self)
            attributes[result_file.SCAN_KEY] = scan.data
        legend = {"term_names": TERMS, "quantile_levels": QUANTILE_LEVELS}
        result_file.write(path, attributes, legend)


def load_segmentation(path: PathLike) -> Segmentation:
    """Open a result that ``Segmentation.save`` wrote."""
    path = Path(path)
    with reading(path, "result file"):
        attributes, arrays = result_file.read(path)
        names = [one.name for one in fields(Segmentation) if one.metadata]
        attributes |= {name: arrays[name] for name in names}
        result = Segmentation(**attributes)
        result.check()
        usual = _usual_arrays(result)
        return result.replace(
            **{name: arrays[name].astype(usual[name].dtype, copy=False) for name in names}
        )


def _usual_arrays(result: Segmentation) -> dict[str, np.ndarray]:
    """Arrays of no B-scans, otherwise of the shapes and types that the result's should have."""
    shape = (0, *result.scan_shape[1:])
    blank = Segmentation.blank(result.names, shape, result.nodes, spacing_um=result.spacing_um)
    return blank.bscan_arrays()


def _scaled(bscans: BscanValues, factor: float) -> dict[int, Mapping[str, Any]]:
    """The values for rows that are ``factor`` times as high."""
    return {
        bscan: {**values, "expected_error_um": values["expected_error_um"] * np.float32(factor)}
        for bscan, values in bscans.items()
    }


def check_match(scan: Scan, result: Segmentation) -> None:
    """Raise ``InputError`` unless the result was made from this scan."""
    if scan.data.shape != result.scan_shape:
        raise InputError(
            f"The result is for a scan of shape {result.scan_shape}, not {scan.data.shape}."
        )
    if result.scan_fingerprint and result.scan_fingerprint != scan.fingerprint():
        raise InputError("The result was made from another scan, or one turned another way.")
