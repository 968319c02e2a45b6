"""A left eye whose every ETDRS sector has another thickness, known exactly."""

from types import SimpleNamespace

import numpy as np
from builders.common import MIDDLE

from octlayers.analysis.fovea import find_fovea
from octlayers.analysis.sectors import ETDRS_SECTORS, etdrs_grid

FOVEA = MIDDLE + np.array([-130, 90])  # on the fundus picture
ARCS = {"nasal": -45, "superior": 45, "temporal": 135, "inferior": 225}
RINGS = {"centre": (0, 500), "inner": (500, 1500), "outer": (1500, 3000), "all": (0, 3000)}


def thickness(nasal, superior):
    pit = np.exp(-(nasal**2 + superior**2) / 600**2)
    return 140 + (1 - pit) * (140 + 30 * np.tanh(nasal / 1200) + 55 * np.tanh(superior / 1500))


def exact():
    """Each sector's mean thickness."""
    means, shares = [], (np.arange(400) + 0.5) / 400
    for sector in ETDRS_SECTORS:
        ring, _, side = sector.partition(" ")
        radii = np.interp(shares, (0, 1), RINGS[ring])[:, None]
        angles = np.radians(ARCS[side] + 90 * shares if side else 360 * shares)
        values = thickness(radii * np.cos(angles), radii * np.sin(angles))
        means.append((values * radii).mean() / radii.mean())
    return np.array(means)


def along(ends, columns=150):
    """The (B-scans, columns) thickness under B-scans with these ends on the fundus picture."""
    shares = (np.arange(columns)[:, None] + 0.5) / columns
    right, down = np.moveaxis(ends[:, :1] + shares * np.diff(ends, axis=1) - FOVEA, 2, 0)
    return thickness(-right, -down)


def pixels(ends, rows=112, axial_um=3.87):
    """B-scans that are white as deep as the retina is thick."""
    depths = along(ends)[:, None] / axial_um - np.arange(rows)[:, None]
    return (np.clip(depths, 0, 1) * 255).round().astype(np.uint8)


def layers(scan, thickness_um=None):
    """The scan with two boundaries, which by default are read off its ``pixels``."""
    if thickness_um is None:
        white = scan.data / scan.data.max()
        shown = white**0.25 if scan.data.dtype.kind == "f" and scan.data.max() < 2 else white
        thickness_um = shown.sum(axis=1) * scan.spacing_um[1]
    rows = np.stack([thickness_um * 0, thickness_um / scan.spacing_um[1]], axis=1)
    return SimpleNamespace(
        **vars(scan), names=("ILM", "BM"), boundaries=rows, rows=scan.data.shape[1]
    )


def sectors(scan):
    """Each sector's mean around the fovea that is found, that fovea, and the grid."""
    layered = layers(scan)
    fovea = find_fovea(layered)
    grid = etdrs_grid(scan.geometry, scan.laterality, fovea.place_um)
    return grid.means(layered.boundaries[:, 1] * scan.spacing_um[1]), fovea, grid
