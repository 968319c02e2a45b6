"""Find how to look at a picture: its panel, its polarity and its scale.

The default network judges each way, whatever model then segments. A picture is taken as it is
unless another way shows clearly more retina, or its retina has clearly the wrong thickness.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from octlayers.core.boundaries import BM, ILM, IS_OS
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan, Spacing
from octlayers.core.segmentation import Segmentation
from octlayers.core.spacing import TYPICAL_AXIAL_UM, axial_spacing
from octlayers.inference.preflight.panels import Panel, panels, panes
from octlayers.model.devices import SPECTRALIS_ROWS
from octlayers.model.loading import load_model
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance
from octlayers.model.view import AS_IT_IS, View

CLEAR = 0.75  # the share of a B-scan that must look like retina for a view to be believed
_BETTER = 0.15  # and by this it must beat the picture as it is
# In the training eyes, sick or not: the thinner parts of the retina, and IS-OS to BM.
_TOTAL_UM, _THINNER_PARTS, _OUTER_UM = 279.0, 0.3, 62.0
_SCALE_STEP = 2.5  # the network copes with a scale that is twofold off
_SCALES = tuple(_SCALE_STEP**power for power in (0, 1, -1))
_MOST_PANES, _ROOM = 6, 1.1
_USUAL_SPREAD = 1.18  # by which most retinas differ from those thicknesses
# By what factor the retina must contradict a scale: a guessed one, and one with some authority.
_GUESS_OFF, _STATED_OFF, _BOTH_OFF = 1.3, 1.7, 1.1


@dataclass(frozen=True)
class Sighting:
    """What the network sees through a view.

    ``retina`` is the share of the A-scans that show one. ``total`` and ``outer`` are the sizes of
    a row, in µm, at which the whole retina and its outer bands would have their usual thickness.
    ``sharpness`` is the mean log-probability of each boundary's best row.
    """

    view: View
    retina: float = 0.0
    total: float = math.nan
    outer: float = math.nan
    sharpness: float = -math.inf

    @property
    def axial_um(self) -> float:
        return float(self.total**0.6 * self.outer**0.4)


def can_be_judged(model: Model) -> bool:
    """Whether a model is for retinas of human size, which the default network knows."""
    return model.frame.axial_um == TYPICAL_AXIAL_UM


def has_odd_thickness(result: Segmentation) -> bool:
    """Whether a result's retina is so thin or thick that its spacing deserves a check."""
    if not {ILM, BM} <= set(result.names) or not result.has_retina.any():
        return False
    top, bottom = (result.boundaries[:, result.names.index(name), ::8] for name in (ILM, BM))
    total = np.nanquantile(bottom - top, _THINNER_PARTS) if np.isfinite(top).any() else np.nan
    factor = total * axial_spacing(result.scan_shape, result.spacing_um) / _TOTAL_UM
    return bool(factor > _GUESS_OFF * _BOTH_OFF or factor < 1 / (_GUESS_OFF * _BOTH_OFF))


def find_view(scan: Scan) -> Sighting:
    """The best way to look at a scan, judged on the first of a few B-scans to show a retina."""
    count = len(scan.data)
    probes = [scan.data[index] for index in dict.fromkeys((count // 2, count // 4, 3 * count // 4))]
    first = best_sighting(probes[0], scan.spacing_um)
    later = (best_sighting(image, scan.spacing_um) for image in probes[1:])
    return next((one for one in chain([first], later) if one.retina >= CLEAR), first)


def best_sighting(image: np.ndarray, spacing_um: Spacing) -> Sighting:
    """The best way to look at one B-scan. It is the plain one if none shows a clear retina."""
    plain = sight(image, spacing_um, AS_IT_IS)
    if plain.retina < 1 - _BETTER:
        other = _in_window(image, spacing_um, plain)
        other = other or _search(image, spacing_um, [None, *panels(image)])
        if other.retina >= max(CLEAR, plain.retina + _BETTER):
            other = _at_its_scale(image, spacing_um, other)
            return plain if _is_chance(image, spacing_um, other) else other
    return _at_its_scale(image, spacing_um, plain) if plain.retina >= CLEAR else plain


def sight(image: np.ndarray, spacing_um: Spacing, view: View) -> Sighting:
    """Run the default network on one view of a B-scan."""
    judge = load_model()
    assert isinstance(judge.appearance, NetworkAppearance)
    try:
        band = view.band(image, spacing_um, judge.frame)
    except InputError:  # too small or too large at that scale
        return Sighting(view)
    prediction = judge.appearance.predict(band)
    seen = prediction.usable > judge.settings.sure_of_retina
    if not seen.any():
        return Sighting(view)
    log_rows = prediction.log_rows()[:, seen]
    rows = dict(zip(judge.names, log_rows.argmax(axis=2), strict=True))
    total = max(np.quantile(rows[BM] - rows[ILM], _THINNER_PARTS), 1) * band.row_step
    outer = max(np.median(rows[BM] - rows[IS_OS]), 1) * band.row_step
    sharpness = float(log_rows.max(axis=2).mean())
    return Sighting(view, float(seen.mean()), _TOTAL_UM / total, _OUTER_UM / outer, sharpness)


def _in_window(image: np.ndarray, spacing_um: Spacing, whole: Sighting) -> Sighting | None:
    """The largest of a window's pictures that shows a clear retina, plainly if any does.

    If the ``whole`` shows more retina than that picture has room for, it is one B-scan with a gap.
    """
    least = whole.retina * image.shape[1] / _ROOM
    boxes = [box for box in panes(image)[:_MOST_PANES] if box[3] - box[2] >= least]
    plain = (sight(image, spacing_um, View(panel=box)) for box in boxes)
    searched = (_search(image, spacing_um, [box]) for box in boxes)
    return next((one for one in chain(plain, searched) if one.retina >= CLEAR), None)


def _search(image: np.ndarray, spacing_um: Spacing, parts: list[Panel | None]) -> Sighting:
    """Try each panel and polarity, at one scale after another until a retina shows."""
    best = Sighting(AS_IT_IS)
    views = [View(inverted, panel) for panel in parts for inverted in (False, True)]
    for scale in _SCALES:
        sizes = [None if scale == 1 else scale * _given_um(image, spacing_um, v) for v in views]
        sightings = [
            sight(image, spacing_um, replace(view, axial_um=size))
            for view, size in zip(views, sizes, strict=True)
        ]
        # A retina on both sides of a seam is one B-scan with a gap, of which none may be dropped.
        if len({one.view.panel for one in sightings if one.view.panel and one.retina > 0.5}) > 1:
            sightings = [one for one in sightings if one.view.panel is None]
        for found in sightings:
            if _beats(found, best):
                best = found
        if best.retina >= 1 - _BETTER and not best.view.inverted:
            break
    return best


def _beats(found: Sighting, best: Sighting) -> bool:
    """The earlier and plainer view wins a near tie.

    A tiny retina's negative can pass for a retina, so between the polarities sharpness decides.
    """
    if found.view.inverted != best.view.inverted and min(found.retina, best.retina) >= CLEAR:
        return found.sharpness > best.sharpness
    return found.retina > best.retina + _BETTER / 3


def _is_chance(image: np.ndarray, spacing_um: Spacing, found: Sighting) -> bool:
    """Whether a search has only hit on something that passes for a retina, as one of many may.

    It has if the picture shows a sharper one when turned, or if it had to be both inverted and
    rescaled and still has the wrong proportions.
    """
    is_twice_changed = found.view.inverted and found.view.axial_um is not None
    if is_twice_changed and abs(math.log(found.total / found.outer)) > math.log(_STATED_OFF):
        return True
    turned = (sight(one, spacing_um, AS_IT_IS) for one in (image[::-1], image.T, image.T[::-1]))
    return any(one.retina >= CLEAR and one.sharpness > found.sharpness for one in turned)


def _at_its_scale(image: np.ndarray, spacing_um: Spacing, start: Sighting) -> Sighting:
    """Rescale if the retina's thickness contradicts the stated or assumed size of a row."""
    given = _given_um(image, spacing_um, start.view)
    deviations = np.log(np.array([start.total, start.outer]) / given)
    is_usual = start.view.axial_um is None and np.abs(deviations).max() < math.log(_USUAL_SPREAD)
    rows = start.view.shape_within(image.shape)[0]
    trusted = math.isfinite(spacing_um[1]) or rows == SPECTRALIS_ROWS  # hardly resized
    if is_usual and trusted:
        return start
    # A tiny retina is mistaken, with its choroid, for a usual one, but is seen less sharply.
    around = (start.view.axial_um or given) * np.array([_SCALE_STEP, 1 / _SCALE_STEP])
    others = [
        sight(image, spacing_um, replace(start.view, axial_um=size)) for size in around.tolist()
    ]
    found = max((start, *others), key=lambda one: (one.retina >= CLEAR, one.sharpness))
    if is_usual and found is start:
        return start
    for _ in range(2):  # the thickness is measured best at about the right scale
        found = sight(image, spacing_um, replace(start.view, axial_um=found.axial_um))
        if found.retina < CLEAR:
            return start
    if _contradicts(found, given, _STATED_OFF if trusted else _GUESS_OFF):
        return found
    as_given = sight(image, spacing_um, replace(start.view, axial_um=None))
    return as_given if as_given.retina >= CLEAR else found  # then the lateral spacing is at fault


def _contradicts(sighting: Sighting, given_um: float, factor: float) -> bool:
    """Whether the estimate is off by that factor, and both thicknesses point the same way."""
    ratios = np.array([sighting.axial_um, sighting.total, sighting.outer]) / given_um
    limits = np.array([factor, _BOTH_OFF, _BOTH_OFF])
    return bool((ratios > limits).all() or (ratios < 1 / limits).all())


def _given_um(image: np.ndarray, spacing_um: Spacing, view: View) -> float:
    """The size of a row as it is stated, or as it would be assumed for the view's panel."""
    return axial_spacing(view.shape_within(image.shape), spacing_um)
