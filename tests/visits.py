"""Results of made-up eyes under any scan pattern, whose layers are known at every place."""

import itertools

import numpy as np

import octlayers
from octlayers.analysis.change.alignment import turn
from octlayers.core import placement
from octlayers.core.geometry import Geometry

NAMES = ("ILM", "RNFL-GCL", "IPL-INL", "IS-OS", "OS-RPE", "BM")
AXIAL, ROWS = 4.0, 200
_serial = itertools.count()


def raster(count=25, columns=96, size=6400.0, vertical=False):
    """Round the origin, from inferior or from the left."""
    ends = np.stack(np.broadcast_arrays([[-0.5], [0.5]], np.linspace(-0.5, 0.5, count)), 2) * size
    return Geometry.of_lines(*(ends[..., ::-1] if vertical else ends), columns)


def star(count=12, columns=96):
    return placement.even_star(count, columns, 6400 / columns).replace(bscan_scale="stated")


def line(direction=(1, 0)):
    ends = np.array([direction]) * 3200.0
    return Geometry.of_lines(-ends, ends, 256)


def ring(diameter=3500.0, clockwise=True):
    return Geometry([[-diameter / 2, 0]], [[0, 0]], 360, "circle", clockwise)


def layers(places, eye):
    """(layers, ...): a pit at the origin, and ripples that each eye has to itself."""
    rng, (x, y) = np.random.default_rng(eye), np.moveaxis(places, -1, 0)
    rim = 1 - np.exp(-(x**2 + y**2) / 650**2)
    waves = rng.normal(0, 2 * np.pi / 1500, (5, 24, 2))
    phases = np.einsum("lwk,...k->...lw", waves, places) + rng.uniform(0, 7, (5, 24))
    ripples = np.moveaxis(np.sin(phases).sum(axis=-1), -1, 0) / 3
    smooth = [(30 + x / 300) * rim + 6, 80 * rim + 6, 150 + 0 * x, 25 + 0 * x, 28 + 0 * x]
    return np.array(smooth) + ripples


def visit(geometry=None, shift=(0, 0), degrees=0, change=None, eye=0, **facts):
    """The eye, turned about the origin and then shifted. ``change(x, y)`` adds to its layers."""
    geometry = geometry or raster()
    places = (geometry.points_um() - shift) @ turn(degrees)
    thickness, serial = layers(places, eye), next(_serial)
    for layer, added in (change(*np.moveaxis(places, -1, 0)) if change else {}).items():
        thickness[layer] += added
    shape = (len(geometry), ROWS, geometry.columns)
    scan = octlayers.Scan(np.broadcast_to(0, shape), (None, AXIAL, None), "OD", geometry=geometry)
    known = ("spacing_um", "laterality", "pattern", "positions_um", "first_bscan", "geometry")
    result = octlayers.Segmentation.blank(
        NAMES,
        shape,
        np.array([0.0, geometry.columns - 1]),
        error_model={"correlation": np.eye(6).tolist(), "lengths_um": [200, 200], "shared": [0, 0]},
        scan_fingerprint=f"{serial:016x}",
        **{"settings": {"os_rpe": "rpe"}, **{name: getattr(scan, name) for name in known}, **facts},
    )
    above = np.cumsum(np.concatenate([thickness, 0 * thickness[:1]])[::-1], axis=0)[::-1]
    result.boundaries[:] = 190 - above.swapaxes(0, 1) / AXIAL
    result.std[:], result.segmented[:], result.expected_error_um[:] = 1, True, 3
    return result


def inner_nasal_thinning(x, y):
    """8 µm off the ganglion cells."""
    return {1: -8.0 * ((np.abs(np.hypot(x, y) - 1000) < 500) & (x > np.abs(y)))}


def only(result, bscans):
    """As if no other B-scans had been segmented."""
    done = np.isin(np.arange(len(result.segmented)), bscans)
    rows = np.where(done[:, None, None], result.boundaries, np.nan)
    return result.replace(boundaries=rows, segmented=done)
