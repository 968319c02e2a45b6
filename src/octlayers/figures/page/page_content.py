"""What an eye's page says: its facts, its table, its B-scans and its notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.analysis import quality
from octlayers.analysis.thickness import Measurement, measure, side_notes
from octlayers.core.boundaries import EDGE_IN_WORDS, GCC, ILM, IPL_INL
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.figures import fundus, wording

NO_IMAGES = (
    "The images are missing, as the result was saved without its scan. For them, give the scan as "
    "well (octlayers measure RESULT --scan SCAN), or segment with --with-scan."
)
EYES = {"OD": "Right eye (OD)", "OS": "Left eye (OS)", None: "Eye unknown"}


@dataclass(frozen=True)
class Shown:
    """A B-scan on the page, with a title that says why it is there."""

    bscan: int
    title: str


@dataclass(frozen=True)
class Content:
    """``measured`` is None if the result cannot be measured, and the first note then says why."""

    result: Segmentation
    scan: Scan | None
    measured: Measurement | None
    layer: str
    bscans: list[Shown]
    notes: list[str]


def gather(
    result: Segmentation, scan: Scan | None, layer: str | None = None, told: Sequence[str] = ()
) -> Content:
    """Measure a result for its page. ``told`` are further notes."""
    measured, notes = None, []
    try:
        measured = measure(result)
    except InputError as error:
        notes.append(f"Nothing was measured. {error}")
    if 0 < (done := int(result.segmented.sum())) < len(result.segmented):
        notes.append(f"Only {done} of the {len(result.segmented)} B-scans were segmented.")
    elif not done:
        notes.append("No B-scan was segmented.")
    notes += [*told, *(measured.notes if measured else ()), *result.notes]
    notes += [*result.fitted_geometry.scale_notes(), *side_notes(result)]
    notes += [NO_IMAGES] if scan is None else scan.notes
    if measured and measured.kind == "etdrs" and result.fovea is not None:
        notes.append("The grid is centred where the user placed the fovea.")
    if edge := EDGE_IN_WORDS.get(result.settings.get("os_rpe", "")):
        notes.append(edge)
    shown = wording.chosen_layer(measured, layer) if measured else ""
    bscans = _shown_bscans(result, measured)
    return Content(result, scan, measured, shown, bscans, list(dict.fromkeys(notes)))


def scan_in_words(result: Segmentation) -> str:
    """The pattern and its size, and the fingerprint by which a page is matched with its result."""
    geometry, (count, _, columns) = result.fitted_geometry, result.scan_shape
    length = float(np.median(geometry.lengths_um)) / 1000
    kind, size = "Single line" if count == 1 else f"{count} lines", f"{length:.1f} mm long"
    if geometry.layout == "raster":
        kind = f"Raster of {count} B-scans"
        size = f"{length:.1f} by {np.ptp(geometry.positions_um) / 1000:.1f} mm"
    elif geometry.layout == "radial":
        kind = f"Radial scan of {count} lines"
    elif geometry.layout == "circle":
        kind = "Circle" if count == 1 else f"{count} circles"
        size = f"{length / np.pi:.1f} mm across"
    size = "size unknown" if geometry.scale == ASSUMED else size
    words = f"{kind}, {size}, {columns} A-scans{' each' if count > 1 else ''}"
    return f"{words} · scan {result.scan_fingerprint}" if result.scan_fingerprint else words


def facts(content: Content) -> list[tuple[str, str, str]]:
    """What is to be known before any number: each a heading, a value and a remark."""
    result = content.result
    error = result.volume_error_um
    percentile = quality.volume_abnormality(result)[1]
    rank, unusual = "Not ranked", "There is no percentile among healthy eyes for this scan."
    if np.isfinite(percentile):
        rank = f"Percentile {wording.percentile_text(percentile)}"
        unusual = wording.abnormality(result)
    meaning = "No retina was found."
    if result.has_retina.any():
        meaning = "The model was tried on no eye that it had not seen."
    if np.isfinite(error):
        meaning = "How far the boundaries are likely to lie from a grader's, on average."
    if corrections := wording.corrections_in_words(result):
        meaning += f" Corrected by hand: {corrections}."
    if painted := len(result.edits.painted):
        meaning += f" B-scans with fluid painted by hand: {painted}."
    return [
        (
            "Expected error",
            wording.error_size(result, error) if np.isfinite(error) else "Unknown",
            meaning,
        ),
        ("Abnormality (high is unusual)", rank, f"{unusual}\n{wording.scores(result)}"),
        (
            "Model",
            result.model_name or "Unknown",
            f"Checksum {result.model_checksum[:12] or 'unknown'}. "
            f"Segmented with octlayers {result.version or 'of unknown version'}.",
        ),
    ]


def thickness_rows(measured: Measurement) -> list[list[str]]:
    """A heading, each layer's mean and interval in each sector, and the sectors' coverage."""
    volumes = measured.kind == "etdrs"
    rows = [["µm ± 95%", *map(wording.short_sector, measured.sectors), *["mm³"] * volumes]]
    for index, layer in enumerate(measured.layers):
        cells = [
            f"{mean:.1f} ±{half:.1f}" if np.isfinite(mean) else "–"
            for mean, half in zip(
                measured.thickness_um[index], measured.interval_um[index], strict=True
            )
        ]
        volume = measured.volume_mm3[index, -1]
        rows.append([layer, *cells, *[f"{volume:.2f}" if np.isfinite(volume) else "–"] * volumes])
    rows.append(["covered", *(f"{share:.0%}" for share in measured.coverage), *[""] * volumes])
    if measured.norm:
        rows.append(["RNFL percentile", *map(wording.percentile_text, measured.norm.percentiles)])
        rows.append(["RNFL grade", *(grade or "–" for grade in measured.norm.grades)])
    return rows


def abbreviations(content: Content) -> list[str]:
    """What the page's marks stand for, as far as it uses them."""
    result = content.result
    sides = fundus.side_labels(result.fitted_geometry, result.laterality)
    used = {
        f"{GCC}: {ILM} to {IPL_INL}": content.measured and GCC in content.measured.layers,
        "?: a side that was assumed or inferred": "?" in "".join(sides.values()),
    }
    return [meaning for meaning, is_used in used.items() if is_used]


def _shown_bscans(result: Segmentation, measured: Measurement | None) -> list[Shown]:
    """The central one of the segmented B-scans, and the least sure of the others."""
    segmented, geometry = np.flatnonzero(result.segmented), result.fitted_geometry
    if not segmented.size:
        return []
    if measured and measured.fovea_um:
        away = np.linalg.norm(geometry.points_um() - measured.fovea_um, axis=2).min(axis=1)
    else:
        away = np.abs(np.arange(len(geometry)) - len(geometry) // 2)
    central = int(segmented[away[segmented].argmin()])
    ranked = quality.ranked_bscans(result).tolist()
    chosen = [(central, "central, least sure" if ranked[0] == central else "central")]
    chosen += [
        (bscan, "next least sure" if ranked[0] == central else "least sure")
        for bscan in ranked[:2]
        if bscan != central
    ]
    shown = []
    for bscan, why in chosen[:2]:
        error = result.expected_error_um[bscan]
        size = f"expected error {wording.error_size(result, error)}"
        title = f"B-scan {bscan}, {why}" if len(ranked) > 1 else f"B-scan {bscan}"
        shown.append(
            Shown(bscan, f"{title}: {size if result.has_retina[bscan].any() else 'no retina'}")
        )
    return shown
