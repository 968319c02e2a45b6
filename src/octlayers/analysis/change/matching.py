"""Lay the second visit on the first, whichever way round it was stored, and judge the match."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from octlayers.analysis.change import registration, tracks
from octlayers.analysis.change.alignment import Alignment
from octlayers.analysis.change.visit import FIRST, SECOND, Visit
from octlayers.analysis.fovea import middle_um
from octlayers.analysis.sectors import has_grid
from octlayers.core.edits import TITLES
from octlayers.core.errors import InputError
from octlayers.core.geometry import CERTAINTIES, SIDES, Geometry
from octlayers.core.notes import Code, Note
from octlayers.core.placement import are_across, oriented

_BY_HAND = np.diag([50.0, 50.0, 0.5])  # the doubts of an alignment by hand
_UNMATCHED = np.diag([150.0, 150.0, 2.0])  # and of one between visits that look unlike
_NEAR_FOVEAS_UM = 400.0
_CLEARLY_BETTER = 0.1  # in agreement
_BEYOND_DOUBT = 0.6  # no training eye comes near this with its mirror image
_MOST_DEGREES = 45.0


@dataclass(frozen=True)
class Match:
    """Two visits and their alignment. One may have had its sides mended, as the notes then say."""

    before: Visit
    after: Visit
    alignment: Alignment
    notes: tuple[str, ...] = ()

    @property
    def is_alike(self) -> bool:
        """Whether they look like the same eye."""
        return self.alignment.agreement >= self.alignment.least_agreement


def match(before: Visit, after: Visit, shift_um: object, rotation_deg: object) -> Match:
    """Align the visits. A shift or a rotation that is not None takes the place of the one found."""
    found = _registered(before, after)
    found = _with_other_sides(found) or found
    if not found.is_alike:
        found = _if_unlike(found)
    if shift_um is not None or rotation_deg is not None:
        found = _by_hand(found, shift_um, rotation_deg)
    if not found.is_alike:
        found = replace(found, notes=(Note(Code.VISITS_UNLIKE), *found.notes))
    return found


def _registered(before: Visit, after: Visit) -> Match:
    if not has_grid(before.geometry):
        return Match(before, after, tracks.register(before, after))
    first, second = registration.charts(before, after)
    coarse = registration.charts(before, after, registration.COARSE)
    alignment = registration.refine(*coarse, registration.search(first, second))
    alignment = registration.judged(first, second, alignment, before.centre.fovea_um)
    return Match(before, after, alignment)


def _with_other_sides(found: Match) -> Match | None:
    """The match if the visit whose sides are less sure lay another way, if that is a better one.

    It is sought even for visits that look alike, since an eye is much like its own mirror image.
    """
    visits = {SECOND: found.after, FIRST: found.before}
    which = min(visits, key=lambda one: CERTAINTIES.index(visits[one].geometry.sides))
    unsure, sure = visits[which], visits[FIRST if which == SECOND else SECOND]
    geometry = unsure.geometry
    if found.alignment.agreement > _BEYOND_DOUBT or not (choices := list(_other_sides(geometry))):
        return None
    sides = choices[0]
    if geometry.layout == "raster":
        charts = registration.charts(sure, unsure)

        def correlation(sides: dict[str, str]) -> float:
            mirror = _axes(oriented(geometry, **sides)) @ _axes(geometry).T
            return registration.search(*charts, mirror=mirror).agreement

        if not (sides := max([{}, *choices], key=correlation)):
            return None
    result = unsure.result.with_sides(**sides)
    visits[which] = replace(unsure, result=result)
    other = _registered(visits[FIRST], visits[SECOND])
    words = " and ".join(f"its {TITLES[name]} {side}" for name, side in sides.items())
    note = Note(Code.VISITS_MIRRORED, visit=which, sides=words)
    is_better = other.alignment.agreement > found.alignment.agreement + _CLEARLY_BETTER
    return replace(other, notes=(note,)) if other.is_alike and is_better else None


def _other_sides(geometry: Geometry) -> Iterator[dict[str, str]]:
    """Each other way in which parallel B-scans may lie, given the sides that are stated."""
    if not geometry.is_parallel:
        return
    for bscan, ascan in product(SIDES, SIDES):
        sides = {"first_bscan": bscan, "first_ascan": ascan}
        if not are_across(bscan, ascan) or (bscan, ascan) == geometry.starting_sides:
            continue
        if geometry.stated_sides.items() <= sides.items():
            if geometry.layout == "raster":
                yield sides
            elif bscan == geometry.starting_sides[0]:
                yield {"first_ascan": ascan}


def _axes(raster: Geometry) -> np.ndarray:
    return np.column_stack([raster.directions[0], raster.across])


def _if_unlike(found: Match) -> Match:
    """For visits that look unlike, the best correlation may be chance. Keep it only if likely."""
    before, after, alignment = found.before, found.after, found.alignment
    if not has_grid(before.geometry):
        return replace(found, alignment=tracks.if_unlike(before, after, alignment))
    ours, theirs = before.centre.fovea_um, after.centre.fovea_um
    if np.linalg.norm(alignment.forth(ours) - theirs) > _NEAR_FOVEAS_UM:
        alignment = replace(alignment, shift_um=theirs - ours, rotation_deg=0.0)
    return replace(found, alignment=replace(alignment, doubts=_UNMATCHED))


def _by_hand(found: Match, shift_um: object, rotation_deg: object) -> Match:
    before, after, alignment = found.before, found.after, found.alignment
    try:
        shift = np.array(alignment.shift_um if shift_um is None else shift_um, float)
        degrees = np.array(alignment.rotation_deg if rotation_deg is None else rotation_deg, float)
    except (TypeError, ValueError):
        shift = degrees = np.array(np.nan)
    if shift.shape != (2,) or not (np.abs(shift) < 1e9).all():
        raise InputError("The shift must be two numbers, x and y in µm.")
    if degrees.shape or not abs(degrees) <= _MOST_DEGREES:
        raise InputError(f"The rotation must be a number of degrees within ±{_MOST_DEGREES:.0f}.")
    if before.geometry.layout == "circle" and shift.any():
        raise InputError("Circles can be turned, but not shifted.")
    if before.geometry.layout == "lines" and degrees:
        raise InputError("Lines can be shifted, but not turned.")
    alignment = Alignment(middle_um(before.geometry), shift, float(degrees), _BY_HAND)
    if has_grid(before.geometry):
        charts = registration.charts(before, after)
        alignment = registration.judged(*charts, alignment, before.centre.fovea_um)
    else:
        alignment = tracks.judged(before, after, alignment)
    notes = (*found.notes, Note(Code.VISITS_ALIGNED_BY_HAND))
    return Match(before, after, alignment, notes)
