"""Lesions grafted on a labelled retina. Each changes the ``Anatomy``, so the labels move along."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from octlayers.core.boundaries import BM, ILM, INL_OPL, IPL_INL, IS_OS, OPL_ONL, OS_RPE, RNFL_GCL
from octlayers.core.fluid_labels import UNDER_RETINA
from octlayers.training.augment import painting
from octlayers.training.augment.anatomy import Anatomy
from octlayers.training.augment.painting import Canvas
from octlayers.training.curves import smooth_noise


def graft_lesions(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """Add one disease, with the lesions that often go with it, in up to ``room`` further rows."""
    if not anatomy.has(ILM, RNFL_GCL, IPL_INL, INL_OPL, OPL_ONL, IS_OS, OS_RPE, BM):
        if anatomy.has(ILM, BM):
            detachment(anatomy, room, rng)
        return
    # Each disease: its share, and the chance of each lesion in it.
    diseases = (
        (0.11, {drusen: 1, subretinal: 0.2, outer_loss: 0.2, bright_foci: 0.2}),
        (0.29, {detachment: 1, drusen: 0.2, subretinal: 0.5, oedema: 0.2, outer_loss: 0.1}),
        (0.26, {subretinal: 1, oedema: 0.45, bright_foci: 0.2}),
        (0.17, {outer_loss: 1, oedema: 0.12, membrane: 0.2}),
        (0.08, {oedema: 1, bright_foci: 0.4, membrane: 0.2}),
        (0.05, {hole: 1}),
        (0.04, {membrane: 1}),
    )
    _, lesions = diseases[rng.choice(len(diseases), p=[share for share, _ in diseases])]
    height = -anatomy.rows()[0].min()
    for graft, chance in lesions.items():
        if rng.random() < chance:
            graft(anatomy, max(room + height + anatomy.rows()[0].min(), 8), rng)


def drusen(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """Small, moderately bright mounds between the RPE and BM."""
    lift = np.zeros(anatomy.columns)
    for _ in range(rng.integers(1, anatomy.columns // 10)):
        radius = rng.uniform(2, 11)
        height = min(radius * rng.uniform(0.7, 2.6), room)
        lift = np.maximum(lift, height * _dome(anatomy.columns, radius, rng))
    _lift_rpe(anatomy, lift, rng.uniform(0.22, 0.52), rng)


def detachment(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """A detached RPE of any width: a serous dome, or a lumpy fibrovascular one."""
    columns = anatomy.columns
    radius = np.exp(rng.uniform(np.log(0.12 * columns), np.log(0.6 * columns)))
    height = min(rng.uniform(0.12, 1.05) * room, 2.8 * radius)
    serous = rng.random() < 0.4
    lumps = smooth_noise(rng, 1, columns, rng.uniform(3, 14))[0]
    lumps *= 0.03 if serous else rng.uniform(0.05, 1) * min(0.45, 9 / height)
    lift = height * _dome(columns, radius, rng) * np.maximum(1 + lumps, 0.1)
    _lift_rpe(anatomy, lift, rng.uniform(0, 0.2) if serous else rng.uniform(0.2, 0.6), rng)


def subretinal(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """Fluid or bright material under the photoreceptors. It fills the valleys of a detached RPE."""
    columns, detached = anatomy.columns, anatomy.gaps[anatomy.index(BM)]
    radius = np.exp(rng.uniform(np.log(9), np.log(0.65 * columns)))
    lift = min(rng.uniform(0.1, 0.9) * room, 1.3 * radius) * _dome(columns, radius, rng)
    if detached.any():
        drape = gaussian_filter1d(maximum_filter1d(detached, int(rng.integers(5, 40))), 6)
        lift = np.maximum(rng.uniform(0.7, 1.1) * drape + rng.uniform(0, 0.6) * lift - detached, 0)
    reached = np.clip(lift / 8, 0, 1)
    index, bright = anatomy.index(OS_RPE), rng.random() < 0.25
    anatomy.gaps[index] += lift
    anatomy.layers(IS_OS, OS_RPE)[:] *= 1 + reached * rng.uniform(-0.4, 1.1)
    anatomy.gains(IS_OS, OS_RPE)[:] *= 1 - reached * rng.uniform(0.05, 0.55)
    anatomy.layers(OPL_ONL, IS_OS)[:] *= 1 - reached * rng.uniform(0, 0.45)
    anatomy.gains(OPL_ONL, IS_OS)[:] *= 1 + reached * rng.uniform(0, 0.35)
    _thin_rpe(anatomy, reached, rng)

    def paint(canvas: Canvas, rows: np.ndarray) -> None:
        top, bottom = rows[index] - lift, rows[index]
        grain = painting.mottle(canvas.image.shape, rng.uniform(0.8, 3, 2), rng)
        tissue = rng.uniform(0.35, 0.7) + rng.uniform(0.02, 0.08) * grain
        painting.fill(canvas, top, bottom, tissue, rng)
        if not bright:
            ragged = rng.uniform(0, 2) * (1 + smooth_noise(rng, 1, columns, 1.2)[0])
            sediment = rng.uniform(-0.6, 0.3) + 0.25 * smooth_noise(rng, 1, columns, 12)[0]
            floor = bottom - np.clip(sediment, 0, 1) * lift
            fluid = canvas.floor + rng.uniform(0, 0.2) + 0.015 * grain
            roof = top + np.maximum(ragged, 0) * reached - 0.5
            painting.fill(canvas, roof, floor, fluid, rng, UNDER_RETINA)
        dimming = rng.uniform(0, 0.012 if bright else 0.005)
        painting.fade(canvas, bottom, np.maximum(1 - dimming * lift, 0.5))

    anatomy.painters.append(paint)


def outer_loss(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """Lost photoreceptors: in a patch, as in atrophy, or all but an island, as in pigmentosa."""
    columns = anatomy.columns
    distance = np.abs(np.arange(columns) - rng.uniform(0, columns))
    edge = rng.uniform(4, 0.45 * columns) - distance  # positive inside the loss
    chance = rng.random()
    if chance < 0.35:
        edge = -edge
    elif chance < 0.6:
        edge = edge + columns
    segments = np.clip(edge / rng.uniform(2, 14), 0, 1)
    nuclei = np.clip((edge + rng.uniform(0, 10)) / rng.uniform(4, 35), 0, 1)
    unevenness = 1 + 0.12 * smooth_noise(rng, 1, columns, 12)[0]
    severity = np.clip(rng.choice([rng.uniform(0.3, 0.8), rng.uniform(0.8, 1)]) * unevenness, 0, 1)
    anatomy.layers(IS_OS, OS_RPE)[:] *= 1 - segments * rng.uniform(0.85, 1)
    anatomy.gains(IS_OS, OS_RPE)[:] *= 1 - segments * rng.uniform(0.1, 0.4)
    anatomy.layers(OPL_ONL, IS_OS)[:] *= 1 - nuclei * severity
    anatomy.gains(OPL_ONL, IS_OS)[:] *= 1 + nuclei * rng.uniform(0, 0.4)
    anatomy.layers(INL_OPL, OPL_ONL)[:] *= 1 - nuclei * severity * rng.uniform(0, 0.6)
    anatomy.gains(INL_OPL, OPL_ONL)[:] *= 1 - nuclei * rng.uniform(0, 0.15)
    anatomy.layers(IPL_INL, INL_OPL)[:] *= 1 + nuclei * rng.uniform(-0.1, 0.6)
    anatomy.layers(ILM, RNFL_GCL)[:] *= rng.uniform(0.9, 1.5)
    rpe_loss = segments * (rng.uniform(0.55, 0.85) if rng.random() < 0.3 else rng.uniform(0, 0.45))
    anatomy.layers(OS_RPE, BM)[:] *= 1 - rpe_loss
    anatomy.gains(OS_RPE, BM)[:] *= 1 - rpe_loss * rng.uniform(0, 0.25)
    anatomy.gain[-1] *= 1 + rpe_loss * rng.uniform(0.1, 0.8) * painting.streaks(columns, rng) ** 3


def oedema(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """A swollen nuclear layer, with cysts. It mostly lies over any subretinal fluid."""
    columns, lift = anatomy.columns, anatomy.gaps[anatomy.index(OS_RPE)]
    middle = rng.uniform(0.1, 0.9) * columns
    if lift.any() and rng.random() < 0.7:
        middle = lift.argmax() + rng.normal(0, 8)
    distance = (np.arange(columns) - middle) / rng.uniform(7, 42)
    swelling = rng.uniform(0.12, 0.9) * min(room, 130) * np.exp(-(np.abs(distance) ** 2.5))
    inner_share = rng.choice([1, 0, rng.random()], p=[0.3, 0.3, 0.4])
    _swell(anatomy, swelling * inner_share, swelling * (1 - inner_share), rng)


def hole(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """A full or lamellar hole between swollen rims, often under an operculum."""
    columns = anatomy.columns
    middle, radius = rng.uniform(0.2, 0.8) * columns, rng.uniform(3, 18)
    distance = np.abs(np.arange(columns) - middle) - radius
    full = rng.random() < 0.75
    rims = np.exp(-((np.maximum(distance, 0) / rng.uniform(10, 28)) ** 2))
    swelling = rng.uniform(0.2, 1) * min(room, 60 if full else 20) * rims
    _swell(anatomy, 0.35 * swelling, 0.65 * swelling, rng)
    walls = np.sqrt(np.clip(distance / rng.uniform(2, 8), 0, 1))
    rim_height = anatomy.layers(ILM, OS_RPE).sum(axis=0)[int(middle)]
    anatomy.layers(ILM, OS_RPE if full else OPL_ONL)[:] *= walls
    anatomy.gain[-1] *= 1 + full * (1 - walls) * rng.uniform(0, 0.5)

    def paint(canvas: Canvas, rows: np.ndarray) -> None:
        row = rows[anatomy.index(OS_RPE), int(middle)] - rim_height - rng.uniform(0, 40)
        size = np.array([radius * rng.uniform(0.5, 1.2), rng.uniform(2, 9)])
        curve = row + rng.uniform(-0.1, 0.5) * np.abs(np.arange(columns) - middle)
        painting.line(canvas.image, curve, 1, rng.uniform(0, 0.3) * (curve < rows[0] - 2))
        painting.spot(canvas.image, middle + rng.normal(0, 3), row, size, rng.uniform(0.4, 0.8))

    if rng.random() < 0.65:
        anatomy.painters.append(paint)


def membrane(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """A bright membrane over a wrinkled ILM, or the back of the vitreous further up."""
    columns, epiretinal = anatomy.columns, rng.random() < 0.5
    reach = np.clip(3 * _dome(columns, rng.uniform(0.2, 1) * columns, rng), 0, 1)
    if epiretinal:
        wrinkles = reach * np.maximum(smooth_noise(rng, 1, columns, 1.5)[0], 0)
        fibres = anatomy.layers(ILM, RNFL_GCL)
        fibres += reach * rng.uniform(0, 6)
        anatomy.layers(RNFL_GCL, IS_OS)[:] *= 1 + reach * rng.uniform(0, 0.35)
        sunk = np.minimum(wrinkles * rng.uniform(0, 6), 0.8 * fibres[0])
        fibres -= sunk
        clearance = sunk + reach * rng.uniform(0, 3)
    else:
        sag = 1 + 0.7 * smooth_noise(rng, 1, columns, 40)[0]
        clearance = np.maximum(rng.uniform(5, 55) * sag, 0)

    def paint(canvas: Canvas, rows: np.ndarray) -> None:
        curve = gaussian_filter1d(rows[0] - clearance, 2 if epiretinal else 10, mode="nearest")
        brightness = rng.uniform(0.3, 0.7) if epiretinal else rng.uniform(0.1, 0.5)
        visible = reach * np.clip((rows[0] - curve) / 2, 0, 1) * painting.streaks(columns, rng)
        painting.line(canvas.image, curve, rng.uniform(0.7, 1.6), brightness * visible)

    anatomy.painters.append(paint)


def bright_foci(anatomy: Anatomy, room: float, rng: Generator) -> None:
    """Exudates and stray pigment in the outer layers, with their shadows."""

    def paint(canvas: Canvas, rows: np.ndarray) -> None:
        middle, columns = rng.integers(anatomy.columns), np.arange(anatomy.columns)
        for _ in range(rng.integers(1, 9)):
            column = int(np.clip(middle + rng.normal(0, 14), 0, anatomy.columns - 1))
            top, bottom = (rows[anatomy.index(name), column] for name in (INL_OPL, IS_OS))
            row, radius = top + rng.random() * (bottom - top), rng.uniform(0.6, 2.5)
            shade = 1 - 0.15 * radius * np.exp(-(((columns - column) / radius) ** 2))
            painting.shadow(canvas.image, np.full(len(canvas.image), row), shade)
            painting.spot(
                canvas.image, column, row, radius * np.array([1, 2]), rng.uniform(0.65, 1)
            )

    anatomy.painters.append(paint)


def _dome(columns: int, radius: float, rng: Generator) -> np.ndarray:
    """A mound of height 1 somewhere in the crop, round or pointed, and leaning to one side."""
    across = (np.arange(columns) - rng.uniform(0.05, 0.95) * columns) / radius
    across = np.where(across > 0, across, across * np.exp(rng.normal(0, 0.3)))
    return np.asarray(gaussian_filter1d(np.maximum(1 - across**2, 0) ** rng.uniform(0.6, 2), 0.7))


def _lift_rpe(anatomy: Anatomy, lift: np.ndarray, brightness: float, rng: Generator) -> None:
    """Open a gap above BM, and fill it with matter of that ``brightness`` above clear fluid.

    The outer layers give way, so the surface rises less, and smoothly.
    """
    index, reached = anatomy.index(BM), np.clip(lift / 6, 0, 1)
    anatomy.gaps[index] += lift
    if anatomy.has(OPL_ONL, IS_OS, OS_RPE):
        peaks = np.maximum(lift - rng.uniform(0.4, 1) * gaussian_filter1d(lift, 9), 0)
        for top, bottom, most in ((OPL_ONL, IS_OS, 0.8), (IS_OS, OS_RPE, 0.7), (ILM, OPL_ONL, 0.2)):
            layers = anatomy.layers(top, bottom)
            total = layers.sum(axis=0) + 1e-6
            taken = np.minimum(peaks * rng.uniform(0.6, 0.9), most * total)
            layers *= 1 - taken / total
            peaks = peaks - taken
        anatomy.gains(IS_OS, OS_RPE)[:] *= 1 - reached * rng.uniform(0, 0.4)
        _thin_rpe(anatomy, reached, rng)

    def paint(canvas: Canvas, rows: np.ndarray) -> None:
        top, bottom = rows[index] - lift, rows[index]
        fading = rng.uniform(0, 0.19) ** 2  # of the light, per row of the lesion
        grain = painting.mottle(canvas.image.shape, (rng.uniform(1, 6), rng.uniform(0.8, 3)), rng)
        light = np.exp(-fading * np.maximum(painting.depth_below(canvas.image, top), 0))
        streaks = painting.streaks(len(canvas.image), rng)
        content = brightness * (1 + rng.uniform(0.02, 0.16) * grain) * light * streaks[:, None]
        painting.fill(canvas, top, bottom, canvas.floor + content, rng)
        passed = np.exp(-fading * lift)
        choroid = 1 + reached * (rng.uniform(0.8, 1.15) * streaks * passed**0.8 - 1)
        painting.fade(canvas, bottom, choroid)
        painting.line(
            canvas.image, bottom - 0.5, 1, reached * passed * max(rng.uniform(-0.08, 0.28), 0)
        )

    anatomy.painters.append(paint)


def _thin_rpe(anatomy: Anatomy, reached: np.ndarray, rng: Generator) -> None:
    """Leave the bare RPE, which is thinner than it looks with the photoreceptors' tips on it."""
    rpe = anatomy.layers(OS_RPE, BM)
    rpe -= reached * np.maximum(rpe - rng.uniform(5, 9), 0)


def _swell(anatomy: Anatomy, inner: np.ndarray, outer: np.ndarray, rng: Generator) -> None:
    """Thicken the inner and the outer nuclear layer, and put cysts in them."""
    swollen = []
    for name, swelling in ((IPL_INL, inner), (OPL_ONL, outer)):
        anatomy.thickness[anatomy.index(name)] += swelling
        if swelling.max() > 4:
            swollen.append(anatomy.index(name))

    def paint(canvas: Canvas, rows: np.ndarray) -> None:
        for layer in swollen:
            painting.cysts(canvas, rows[layer], rows[layer + 1], rng)

    anatomy.painters.append(paint)
