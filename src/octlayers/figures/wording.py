"""What the terminal, the panel and the page say of a result, in the same words."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from octlayers.analysis.circle_norm import BORDERLINE, OUTSIDE, WITHIN, NormComparison
from octlayers.analysis.elevation import LEAST_UM, Elevation
from octlayers.analysis.fluid import CIRCLES_MM as FLUID_CIRCLES_MM
from octlayers.analysis.fluid import FluidAmounts
from octlayers.analysis.quality import shape_term, volume_abnormality
from octlayers.analysis.sectors import has_grid
from octlayers.analysis.thickness import Measurement
from octlayers.core.boundaries import RNFL, TOTAL
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED, Geometry
from octlayers.core.scan import Spacing
from octlayers.core.segmentation import Segmentation

GRADE, WHICH_EYE = "grade", "which eye this is"
READING_PERCENTILES = (
    "A sector's percentile ranks its mean thickness among healthy eyes, so low is thin."
)
_UNUSUAL_ABOVE = 95  # a percentile


def lacking(geometry: Geometry, spacing_um: Spacing, laterality: str | None) -> list[str]:
    """What measuring needs and a scan does not state, to be asked for before it is tried."""
    grid = has_grid(geometry)
    lacks = {
        "the spacing between B-scans": grid and geometry.bscan_scale == ASSUMED,
        "the axial spacing": math.isnan(spacing_um[1]),
        "the lateral spacing": grid and geometry.ascan_scale == ASSUMED,
        WHICH_EYE: grid and laterality is None,
    }
    return [need for need, lacked in lacks.items() if lacked]


class Layered(Protocol):
    """A measurement, a change or the course of several."""

    @property
    def kind(self) -> str: ...
    @property
    def layers(self) -> tuple[str, ...]: ...


def chosen_layer(measured: Layered, layer: str | None = None) -> str:
    """The layer to show: the user's, or else a circle's RNFL, or else the whole retina."""
    if layer is None:
        return RNFL if measured.kind == "circle" and RNFL in measured.layers else TOTAL
    if layer not in measured.layers:
        raise InputError(f"There is no layer {layer!r}; there are {', '.join(measured.layers)}.")
    return layer


def norm_of(measured: Measurement, layer: str) -> NormComparison | None:
    """The comparison with healthy eyes, which only the RNFL has."""
    return measured.norm if layer == RNFL else None


def sector_columns(measured: Measurement, layer: str) -> dict[str, list[str]]:
    """One layer's table: under each heading, a text for each sector."""

    def texts(values: Iterable[float], layout: str) -> list[str]:
        return [format(value, layout) if math.isfinite(value) else "" for value in values]

    index = measured.layers.index(layer)
    columns = {
        "µm": texts(measured.thickness_um[index], ".1f"),
        "± 95%": texts(measured.interval_um[index], ".1f"),
    }
    if measured.kind == "etdrs":
        columns["mm³"] = texts(measured.volume_mm3[index], ".3f")
    columns["covered"] = texts(measured.coverage, ".0%")
    if norm := norm_of(measured, layer):
        columns |= {"centile": list(map(percentile_text, norm.percentiles)), GRADE: [*norm.grades]}
    return columns


def findings(measured: Measurement) -> list[str]:
    """Sentences on what was found that the table of sectors does not show."""
    found = []
    if measured.norm and (defects := measured.norm.defects):
        arcs = " and ".join(f"{start % 360:.0f}–{end % 360:.0f}°" for start, end in defects)
        found.append(
            f"A local defect at {arcs} from temporal can make a grade worse than its percentile. "
            "Check the boundaries there."
        )
    if sentence := fluid_in_words(measured):
        found.append(sentence)
    if measured.elevation:
        found.append(elevation_in_words(measured.elevation))
    return found


def fluid_in_words(measured: Measurement) -> str:
    """How much fluid there is. Round the disc it is spoken of only if there is some."""
    fluid = measured.fluid
    wet = fluid is not None and bool(np.nansum(fluid.map_um))
    if measured.kind == "circle" and not wet:
        return ""
    if fluid is None:
        return "This result's model does not look for fluid."
    if not np.isfinite(fluid.map_um).any():
        return ""
    parts = []
    for index, kind in enumerate(fluid.kinds):
        if np.isfinite(fluid.volume_nl[index, 0]):
            amount = _amount(_volumes(fluid)[:, index, 0], 1, " nl")
        elif np.isfinite(fluid.area_mm2[index]):
            areas = (fluid.area_mm2, fluid.area_low_mm2, fluid.area_high_mm2)
            amount = _amount(np.array(areas)[:, index], 3, " mm²")
        else:
            amount = f"up to {np.nanmax(fluid.map_um[index]):.0f} µm deep"
        parts.append(f"{kind} {amount}")
    has_interval = np.isfinite([*fluid.volume_high_nl[:, 0], *fluid.area_high_mm2]).any()
    return f"Fluid{', with 95% intervals' if has_interval else ''}: {'; '.join(parts)}."


def fluid_rows(fluid: FluidAmounts | None) -> list[list[str]]:
    """A heading and each kind's volumes, or nothing if there are none."""
    if fluid is None or not fluid.volume_nl[:, 0].sum() > 0:
        return []
    rows = [["fluid, nl", *(f"{size} mm circle" for size in FLUID_CIRCLES_MM), "whole scan"]]
    for kind, volumes in zip(fluid.kinds, _volumes(fluid).transpose(1, 2, 0), strict=True):
        rows.append([kind, *(_amount(one, 1) for one in np.roll(volumes, -1, axis=0))])
    return rows


def _volumes(fluid: FluidAmounts) -> np.ndarray:
    return np.array([fluid.volume_nl, fluid.volume_low_nl, fluid.volume_high_nl])


def _amount(with_ends: np.ndarray, digits: int, unit: str = "") -> str:
    """Such as "12.0 nl (8.1–17.5)", from a value and the ends of its interval."""
    value, low, high = with_ends
    digits = 0 if high >= 100 else digits
    interval = f" ({low:.{digits}f}–{high:.{digits}f})" if math.isfinite(high) else ""
    return f"{size(value, digits)}{unit}{interval}"


def elevation_in_words(elevation: Elevation) -> str:
    """How high the RPE is lifted, and how much of it, as far as the scan can tell."""
    if not elevation.highest_um:
        return f"The RPE is nowhere elevated by more than {LEAST_UM:.0f} µm."
    extent = ""
    if math.isfinite(elevation.area_mm2):
        extent = f", over {size(elevation.area_mm2, 2)} mm² ({size(elevation.volume_mm3, 3)} mm³)"
    elif math.isfinite(elevation.length_mm):
        section = size(elevation.cross_section_mm2, 3)
        extent = f", along {size(elevation.length_mm, 2)} mm ({section} mm² in cross-section)"
    if elevation.interval_um >= elevation.highest_um:
        return (
            f"The RPE may be elevated by up to {elevation.highest_um:.0f} µm{extent}. That is "
            f"within its uncertainty of {elevation.interval_um:.0f} µm, so it may also lie flat."
        )
    return f"The RPE is elevated by up to {elevation.highest_um:.0f} µm{extent}."


def elevation_rows(elevation: Elevation) -> list[list[str]]:
    """A heading, the areas and the volumes, or nothing if there are none."""
    if not elevation.area_mm2 > 0:
        return []
    areas = (elevation.area_3mm_mm2, elevation.area_5mm_mm2, elevation.area_mm2)
    volumes = (elevation.volume_3mm_mm3, elevation.volume_5mm_mm3, elevation.volume_mm3)
    return [
        ["elevated RPE", "3 mm circle", "5 mm circle", "whole scan"],
        ["area, mm²", *(size(area, 2) for area in areas)],
        ["volume, mm³", *(size(volume, 3) for volume in volumes)],
    ]


def size(value: float, digits: int) -> str:
    """An area, a volume or a length. A small one does not pass for none."""
    if math.isnan(value):
        return "–"
    least = 10.0**-digits
    return f"<{least:.{digits}f}" if 0 < value < least else f"{value:.{digits}f}"


def error_size(result: Segmentation, error_um: float) -> str:
    """An expected error, which is only about right if the scale is an estimate."""
    if math.isnan(error_um):
        return "unknown"
    return f"{'' if result.has_scale else 'about '}{error_um:.1f} µm"


def move_in_words(result: Segmentation, bscan: int) -> str:
    """How far a B-scan among ``result.unmoved`` has followed, such as "ILM by up to 9 µm"."""
    moves = np.nan_to_num(np.abs(result.boundaries[bscan] - result.unmoved[bscan][0])).max(axis=1)
    name, about = result.names[moves.argmax()], "" if result.has_scale else "about "
    return f"{name} by up to {about}{moves.max() * result.row_um:.0f} µm"


def corrections_in_words(result: Segmentation) -> str:
    """How many points and strokes a result has, and how many B-scans have followed them."""
    sizes = [len(mark.rows) for mark in result.marks]
    counts = {"point": sizes.count(1), "stroke": len(sizes) - sizes.count(1)}
    made = " and ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items() if n)
    if moved := len(result.unmoved):
        return f"{made}, which {moved} B-scan{'s' * (moved > 1)} followed"
    return made


def abnormality(result: Segmentation) -> str:
    """A sentence on the whole scan's percentile, if it has one."""
    percentile = volume_abnormality(result)[1]
    if math.isnan(percentile):
        return ""
    if percentile <= 50:
        more, share = "no more", "most"
    else:
        more, share = "more", "nearly all" if percentile > 99 else f"{int(percentile)}% of"
    if _scores_thinning(result):
        return f"The RNFL shows {more} thinning than in {share} healthy eyes."
    unusual = f"thicknesses are {more} unusual than in {share} healthy"
    if result.segmented.sum() == 1:
        return f"The {unusual} B-scans."
    if result.settings.get("scores_lesions"):
        return f"In the worst region, the {unusual} scans."
    return f"In a typical B-scan, the {unusual} ones. A local lesion may not show."


def scores(result: Segmentation) -> str:
    """Our score and the paper's, as far as the result has them."""
    papers = "Shape term before corrections" if len(result.corrections) else "Shape term"
    values = {"Abnormality score": volume_abnormality(result)[0], papers: shape_term(result)}
    return " ".join(f"{name}: {one:.2f}." for name, one in values.items() if math.isfinite(one))


def bscan_abnormality(result: Segmentation, bscan: int) -> str:
    """A few words on one B-scan's percentile, if it has one."""
    percentile = result.abnormality_percentile[bscan]
    if math.isnan(percentile):
        return ""
    if _scores_thinning(result):
        return "thin RNFL" if percentile > _UNUSUAL_ABOVE else "RNFL not thin"
    return "unusual shape" if percentile > _UNUSUAL_ABOVE else "usual shape"


def grade_findings(measured: Measurement) -> list[str]:
    """Sentences on the sectors in which a circle's RNFL is not known to be normal."""
    if (norm := measured.norm) is None:
        return []
    if set(norm.grades) == {WITHIN}:
        return ["The RNFL is within normal limits in every sector."]
    titles = {
        OUTSIDE: "The RNFL is outside normal limits in",
        BORDERLINE: "The RNFL is borderline in",
        "": "Too little of the RNFL was found to compare in",
    }
    found = []
    for grade, title in titles.items():
        sectors = [
            "the whole circle" if sector == "all" else sector
            for sector, own in zip(measured.sectors, norm.grades, strict=True)
            if own == grade
        ]
        if sectors:
            found.append(f"{title}: {', '.join(sectors)}.")
    return found


def short_sector(sector: str) -> str:
    """Such as "inner S" for the inner superior sector, and "TS" for the temporal superior one."""
    first, _, second = sector.partition(" ")
    if first in ("inner", "outer"):
        return f"{first} {second[0].upper()}"
    return (first[0] + second[0]).upper() if second else sector


def percentile_text(percentile: float) -> str:
    """A percentile for a table. It is cut off and not rounded, so 4.9 does not pass for 5."""
    if math.isnan(percentile):
        return ""
    return "<1" if percentile < 1 else ">99" if percentile > 99 else str(int(percentile))


def _scores_thinning(result: Segmentation) -> bool:
    return result.fibre_norm is not None
