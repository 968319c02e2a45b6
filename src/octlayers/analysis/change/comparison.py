"""Compare two visits: check that they can be, align them, subtract them, and sum by sector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from octlayers.analysis.change import amounts, comparable, noise
from octlayers.analysis.change.comparable import Scans
from octlayers.analysis.change.differences import Differences, Pairing
from octlayers.analysis.change.matching import Match, match
from octlayers.analysis.change.outcome import Change, is_warning
from octlayers.analysis.sectors import ETDRS_SECTORS, etdrs_grid, has_grid
from octlayers.analysis.thickness import CIRCLE_SECTORS, bin_edges, circle_shares, tsnit
from octlayers.core.boundaries import OS_RPE, layer_spans
from octlayers.core.errors import InputError
from octlayers.core.notes import Code, Note, has
from octlayers.core.segmentation import Segmentation

_SPARSER = 1.2  # with gaps this much wider, the second visit is the host
_LEAST_OVERLAP, _LITTLE_OVERLAP = 0.05, 0.75  # shares of a sector, the grid, a circle or lines
_FOVEAS_APART_UM = 250.0
_WHOLES = {"etdrs": "ETDRS grid", "circle": "circle", "line": "first visit's length"}


class Sectors(NamedTuple):
    """The fields are as in a ``Change``. ``terms`` are those of ``noise.sums``."""

    kind: str
    names: tuple[str, ...]
    before_um: np.ndarray
    change_um: np.ndarray
    terms: np.ndarray
    coverage: np.ndarray


def compare(
    before: Segmentation,
    after: Segmentation,
    scans: Scans = None,
    *,
    shift_um: Sequence[float] | None = None,
    rotation_deg: float | None = None,
) -> Change:
    """What changed between two results of one eye, and whether that is more than noise.

    Parameters
    ----------
    scans
        Their two scans. With them, the vessels' shadows help to align the visits.
    shift_um, rotation_deg
        An alignment by hand, in place of the one that is found. They are as in the ``Change``.

    Raises
    ------
    InputError
        For a left and a right eye, patterns that cannot be compared, a spacing or an eye that is
        needed but unknown, or too little overlap. Lesser doubts are the change's ``warnings``.
    """
    first, second, notes = comparable.visits(before, after, scans)
    matched = match(first, second, shift_um, rotation_deg)
    before, after = matched.before.result, matched.after.result
    centre, centre_notes = _centre(matched)

    # Between the B-scans of the sparser visit the least is known, so that one is not interpolated.
    on_first = Pairing(matched)
    is_sparser = matched.after.gap_um > _SPARSER * matched.before.gap_um
    pairing = Pairing(matched, on_after=True) if is_sparser else on_first
    ascans = thickness_differences(on_first)
    sectors = by_sector(pairing, thickness_differences(pairing) if is_sparser else ascans, centre)
    notes += [*matched.notes, *centre_notes, *_overlap_notes(sectors)]
    notes += comparable.own_notes(before, after)

    spans = layer_spans(first.names)
    is_mixed = comparable.follow_other_edges(before, after)
    is_left_out = [
        is_mixed and OS_RPE in (first.names[a], first.names[b]) for a, b in spans.values()
    ]
    kept = np.where(is_left_out, np.nan, 1)[:, None]
    maps = np.full((2, len(spans), *before.has_retina.shape), np.nan, np.float32)
    halves = noise.interval(noise.terms_of_ascans(ascans), "ascans")
    maps[:, :, matched.before.bscans] = np.array([ascans.change, halves]) * kept[..., None]
    hosts_centre = matched.alignment.forth(centre) if centre is not None and is_sparser else centre
    return Change(
        sectors.kind,
        tuple(spans),
        sectors.names,
        sectors.before_um * kept,
        sectors.change_um * kept,
        noise.interval(sectors.terms, "sectors") * kept,
        sectors.coverage,
        maps[0],
        maps[1],
        _profile(before, maps[0]),
        _profile(before, maps[1]),
        amounts.elevation_amounts(pairing, hosts_centre),
        amounts.fluid_amounts(pairing, hosts_centre),
        None if centre is None else (float(centre[0]), float(centre[1])),
        tuple(sorted(dict.fromkeys(notes), key=lambda note: not is_warning(note))),
        before,
        after,
        matched.alignment,
    )


def thickness_differences(pairing: Pairing) -> Differences:
    """Those of every layer."""
    visits = (pairing.match.before, pairing.match.after)
    return pairing.differences([one.thickness_um for one in visits], [one.std_um for one in visits])


def by_sector(pairing: Pairing, differences: Differences, centre_um: np.ndarray | None) -> Sectors:
    """The means in the sectors of ``measure``. ``centre_um`` is in the first visit's geometry."""
    geometry, eye = pairing.host.geometry, pairing.host.result.laterality
    edges = bin_edges(pairing.host.result)
    counts = np.add.reduceat(np.isfinite(differences.change[0]), edges[:-1], axis=1, dtype=float)
    covered = counts / np.diff(edges)
    if centre_um is not None:
        if pairing.on_after:
            back = pairing.match.alignment.back
            geometry = geometry.replace(
                starts_um=back(geometry.starts_um), ends_um=back(geometry.ends_um)
            )
        grid = etdrs_grid(geometry, eye, centre_um, edges, covered)
        kind, names, weights, coverage = "etdrs", ETDRS_SECTORS, grid.weights_um2, grid.coverage
    else:
        kind, names, shares = "line", ("all",), np.ones((1, *covered.shape)) * np.diff(edges)
        if geometry.layout == "circle":
            kind, names, shares = "circle", (*CIRCLE_SECTORS,), circle_shares(geometry, eye, edges)
        weights = shares * covered
        coverage = weights.sum(axis=(1, 2)) / shares.sum(axis=(1, 2))
    totals = np.where(coverage >= _LEAST_OVERLAP, weights.sum(axis=(1, 2)), np.nan)
    sums = noise.sums(differences, weights / totals[:, None, None], edges, geometry.lateral_um)
    return Sectors(kind, names, sums[0].astype(float), sums[1].astype(float), sums[2], coverage)


def _centre(matched: Match) -> tuple[np.ndarray | None, list[str]]:
    """The one grid's centre: the first visit's fovea, unless the second's is the surer one."""
    before, after = matched.before, matched.after
    if not has_grid(before.geometry):
        return None, []
    ours, theirs = before.centre.fovea_um, matched.alignment.back(after.centre.fovea_um)
    if before.result.fovea is not None:
        distance = float(np.linalg.norm(ours - theirs))
        is_apart = after.result.fovea is not None and distance > _FOVEAS_APART_UM
        return ours, [Note(Code.VISITS_FOVEAS_APART, distance_um=distance)] if is_apart else []
    if after.result.fovea is not None:
        return theirs, [Note(Code.VISITS_SECOND_FOVEA, why="which was placed by hand")]
    if has(before.centre.notes, Code.NO_FOVEA) and not has(after.centre.notes, Code.NO_FOVEA):
        why = "as none was found in the first"
        return theirs, [Note(Code.VISITS_SECOND_FOVEA, why=why), *after.centre.notes]
    return ours, [*before.centre.notes]


def _overlap_notes(sectors: Sectors) -> list[str]:
    share, whole = float(sectors.coverage[-1]), _WHOLES[sectors.kind]
    if share < _LEAST_OVERLAP:
        raise InputError(
            f"The visits overlap in only {share:.0%} of the {whole}, which is too little to "
            "compare. Check that both show the same place, and are fully segmented."
        )
    note = Note(Code.VISITS_LITTLE_OVERLAP, share=share, whole=whole)
    return [note] if share < _LITTLE_OVERLAP else []


def _profile(result: Segmentation, values: np.ndarray) -> np.ndarray | None:
    if result.fitted_geometry.layout == "circle":
        return tsnit(result, values)
    return values[:, 0] if len(result.boundaries) == 1 else None
