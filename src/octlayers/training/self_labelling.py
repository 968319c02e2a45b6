"""Model-labelled bands: a network fills in what people left open, within what they outlined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import (
    binary_dilation,
    binary_erosion,
    binary_fill_holes,
    gaussian_filter1d,
    uniform_filter1d,
)

from octlayers.core.boundaries import BM, IS_OS, IZ_EDGE, RPE_EDGE, fluid_walls
from octlayers.core.fluid_labels import FluidLabel
from octlayers.core.labels import LabelledScan
from octlayers.model.band import Band, Frame, extract
from octlayers.model.fluid_terms import compartment_costs
from octlayers.model.network import NetworkAppearance
from octlayers.training.curves import fill_gaps, resample
from octlayers.training.fluid_targets import with_kinds
from octlayers.training.labelled_bands import (
    GRADER_SPREAD,
    LabelledBand,
    labelled_band,
    lesions_of,
    with_room,
)
from octlayers.training.lesion_limits import lesion_limits

_MOST_PER_SCAN = 64
_VAGUEST = 2.5  # the largest standard deviation of a guess that becomes a label, in working rows
_SURE, _SURELY_NOT = 0.9, 0.1  # probabilities of retina
_RIM = 0.15  # of a picture's width: where the network may teach itself that it sees the disc
_FLOOR_NATS = 25.0  # what the network may count against a row, so that people's labels can win
_CLIMB_ROWS = 5.0
_IZ_SHARE = 1 / 3  # of the guesses take that edge of OS-RPE, which fewer people ask for
_IN_CYST_NATS = 3.0  # what it costs a boundary to run through a cyst
_JAGGED_ROWS = 3.0  # beside a cyst, a guess this far from its own smoothed course is not taught
_FLUID_DARKNESS = 0.72  # of the usual brightness just above IS-OS
_NEAR_NO_RETINA = (3, 30)  # B-scans and columns round a box without retina that stay unlabelled


@dataclass(frozen=True)
class OpenBand:
    """A B-scan that lacks labels: as the network sees it, and with room for cropping."""

    band: Band
    known: LabelledBand


def open_bands(examples: Sequence[LabelledScan], frame: Frame) -> list[OpenBand]:
    """The B-scans on which not every boundary is drawn, up to 64 of each scan."""
    bands = []
    for example in examples:
        scan = example.scan
        lacking = np.flatnonzero(~np.isfinite(example.boundaries).any(axis=2).all(axis=1))
        spread_out = lacking[:: len(lacking) // _MOST_PER_SCAN + 1]
        for bscan in np.union1d(spread_out, np.intersect1d(lacking, example.annotated)):
            band = extract(scan.data[bscan], scan.spacing_um, frame)
            bands.append(OpenBand(band, labelled_band(example, int(bscan), with_room(frame))))
    return bands


def model_labelled_bands(
    bands: Sequence[OpenBand], network: NetworkAppearance, rng: Generator
) -> list[LabelledBand]:
    """Label each band where the network is sure. Those that it cannot read are left out."""
    guesses = (_guess(one, network, rng) for one in bands)
    return [guess for guess in guesses if guess is not None]


def _guess(one: OpenBand, network: NetworkAppearance, rng: Generator) -> LabelledBand | None:
    band, known = one.band, one.known
    edge = known.os_rpe or (IZ_EDGE if rng.random() < _IZ_SHARE else RPE_EDGE)
    plain = network.predict(band)
    mirrored = network.predict(replace(band, image=band.image[::-1].copy()))
    # A mixture, so that a point on which the two views disagree comes out vague.
    log_rows = np.logaddexp(plain.log_rows(edge), mirrored.log_rows(edge)[:, ::-1])
    columns, nodes = len(band.image), len(band.nodes)
    heights = np.arange(band.image.shape[1]) - band.zero_row
    log_rows, near_cyst = np.maximum(log_rows, -_FLOOR_NATS), np.zeros(columns, bool)
    if plain.fluid is not None and mirrored.fluid is not None:
        fluid = (plain.fluid + mirrored.fluid[:, ::-1]) / 2
        _add_fluid_terms(log_rows, (fluid[:, ::2] + fluid[:, 1::2]) / 2, known.example.names)
        near_cyst = binary_dilation(fluid[0].max(axis=1) > 0.5, iterations=4)
        if (known.fluid[0] == FluidLabel.EITHER).any():
            mean, _ = _ordered_moments(_constrained(log_rows, known, heights, nodes), heights)
            known = _with_fluid_named(known, band, mean, fluid)
    mean, std = _ordered_moments(_constrained(log_rows, known, heights, nodes), heights)
    mean, std = resample(mean, columns), resample(std, columns)

    usable = _usable(known, resample((plain.usable + mirrored.usable[::-1]) / 2, columns), std)
    labelled = np.isfinite(known.heights[0])
    trusted = (usable == 1) & (std < _VAGUEST) & ~_usual_mistakes(band, known, mean)
    jagged = np.abs(mean - gaussian_filter1d(mean, 3, axis=1)) > _JAGGED_ROWS
    trusted &= ~binary_dilation(jagged & near_cyst, np.ones((1, 5), bool))
    guessed = np.where(trusted, mean, np.nan)
    rows = np.where(labelled, known.heights[0], guessed)
    if (np.isfinite(rows).mean(axis=1) < 0.15).any():
        return None
    course = fill_gaps(np.where(usable == 1, np.where(labelled, rows, mean), np.nan))
    return replace(
        known,
        heights=rows[None],
        spread=np.where(labelled, known.spread, np.clip(0.8 * std, GRADER_SPREAD, _VAGUEST)),
        course=np.maximum.accumulate(course, axis=0),
        usable=usable,
        limits=_with_floor(band, known, mean),
        os_rpe=edge,
    )


def _add_fluid_terms(log_rows: np.ndarray, fluid: np.ndarray, names: Sequence[str]) -> None:
    """Keep the walls round the (2, nodes, rows) ``fluid``, and other boundaries out of cysts."""
    costs = compartment_costs(fluid, names)
    for index in range(len(names)):
        log_rows[index] -= costs.get(index, _IN_CYST_NATS * fluid[0])


def _with_fluid_named(
    known: LabelledBand, band: Band, mean: np.ndarray, fluid: np.ndarray
) -> LabelledBand:
    """Give the outlines of either kind of fluid their kind, and the limits that follow from it."""
    names, walls = known.example.names, fluid_walls(known.example.names)
    assert walls is not None
    rpe = band.to_rows(resample(mean[walls[-1]], len(band.centre)))
    named = with_kinds(known.fluid[0], band, rpe, fluid)
    limits = lesion_limits(lesions_of(known.example, known.bscan), names, named)
    limits = resample(band.to_heights(limits), len(band.image))
    return replace(known, limits=limits, fluid=(named, *known.fluid[1:]))


def _constrained(
    log_rows: np.ndarray, known: LabelledBand, heights: np.ndarray, nodes: int
) -> np.ndarray:
    """The network's log-weights, joined with people's labels and limits."""
    least, greatest = resample(known.limits, nodes)[..., None]
    label, spread = (resample(one, nodes)[..., None] for one in (known.heights[0], known.spread))
    outside = np.fmax(np.fmax(least - heights, heights - greatest), 0)
    away = np.nan_to_num((heights - label) / spread)
    penalty = np.minimum(2 * outside**2 + 0.5 * away**2, 2 * _FLOOR_NATS)
    return np.asarray(log_rows - penalty)


def _ordered_moments(log_rows: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's mean and standard deviation, given only that the boundaries are in order."""
    weights = np.exp(log_rows.astype(float))
    from_above, from_below = np.ones_like(weights), np.ones_like(weights)
    for k in range(1, len(weights)):
        from_above[k] = np.cumsum(weights[k - 1] * from_above[k - 1], axis=1)
        from_above[k] /= from_above[k, :, -1:]
        from_below[-k - 1] = np.cumsum((weights[-k] * from_below[-k])[:, ::-1], axis=1)[:, ::-1]
        from_below[-k - 1] /= from_below[-k - 1, :, :1]
    marginals = weights * from_above * from_below
    marginals /= marginals.sum(axis=2, keepdims=True)
    mean = marginals @ heights
    return mean, np.sqrt(np.maximum(marginals @ heights**2 - mean**2, 0))


def _usual_mistakes(band: Band, known: LabelledBand, mean: np.ndarray) -> np.ndarray:
    """Points that look like the two errors of which a young network is sure.

    It would learn them for good from its own labels: BM that climbs with a detached RPE, and
    IS-OS that stays on the RPE under fluid.
    """
    names, columns = known.example.names, np.arange(len(band.image))
    suspect = np.zeros(mean.shape, bool)
    if BM in names:
        climbs = _climb(band, mean[names.index(BM)]) > _CLIMB_ROWS
        suspect[names.index(BM)] = binary_dilation(climbs, iterations=4)
    if IS_OS in names:
        above = mean[names.index(IS_OS), :, None] + band.zero_row - np.arange(2, 8)
        above = np.clip(above, 0, band.image.shape[1] - 1).astype(int)
        brightness = uniform_filter1d(band.image[columns[:, None], above].mean(axis=1), 3)
        dark = binary_dilation(brightness < _FLUID_DARKNESS * np.median(brightness), iterations=4)
        suspect[names.index(IS_OS)] = dark & np.isnan(known.limits[0, names.index(IS_OS)])
    return suspect


def _climb(band: Band, bm: np.ndarray) -> np.ndarray:
    """The working rows by which the heights of BM rise above a smooth floor in the scan."""
    course = bm + resample(band.centre, len(bm)) / band.row_step
    return np.asarray(_floor_under(course) - course)


def _with_floor(band: Band, known: LabelledBand, mean: np.ndarray) -> np.ndarray:
    """The limits, with BM held down where it climbs far into a lesion and comes down again."""
    if BM not in known.example.names or known.example.healthy:
        return known.limits
    index, limits = known.example.names.index(BM), known.limits.copy()
    climb = _climb(band, mean[index])
    on_floor = np.abs(climb) < _CLIMB_ROWS / 2
    held = binary_fill_holes(on_floor) & (climb > 2 * _CLIMB_ROWS) & ~_at_rim(len(climb))
    held &= np.isnan(limits[:, index]).all(axis=0)
    limits[0, index, held] = (mean[index] + climb - _CLIMB_ROWS)[held]
    return limits


def _at_rim(columns: int) -> np.ndarray:
    return np.asarray(np.abs(np.arange(columns) / columns - 0.5) > 0.5 - _RIM)


def _floor_under(curve: np.ndarray) -> np.ndarray:
    """A quartic that follows a curve's deep parts, and passes under its mounds."""
    across, weight = np.linspace(-1, 1, len(curve)), np.ones(len(curve))
    for _ in range(8):
        floor = np.polyval(np.polyfit(across, curve, 4, w=weight), across)
        weight = 1 / (1 + np.maximum(floor - curve, 0))
    return np.asarray(floor)


def _usable(known: LabelledBand, probability: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Where there is retina: what people said, and else what the network is sure of."""
    columns, example = len(probability), known.example
    at_rim = _at_rim(columns)
    # Near the rim an optic disc must not pass for a lesion, so the layers have to be clear too.
    sure = (probability > _SURE) & (~at_rim | (np.median(std, axis=0) < _VAGUEST / 2))
    usable = np.where(binary_erosion(sure, iterations=3, border_value=1), 1.0, np.nan)
    if known.in_lesion.any():  # a doubtful stretch amid such a retina is more of the disease
        is_lit = known.band.image.max(axis=1) > 0.5
        usable[binary_fill_holes(usable == 1) & ~at_rim & is_lit] = 1
    usable[at_rim & (probability < _SURELY_NOT)] = 0
    if example.no_retina is not None:
        bscans, reach = _NEAR_NO_RETINA
        near = example.no_retina[max(known.bscan - bscans, 0) : known.bscan + bscans + 1].any(
            axis=0
        )
        usable[resample(binary_dilation(near, iterations=reach), columns) > 0] = np.nan
    return np.where(np.isnan(known.usable), usable, known.usable)
