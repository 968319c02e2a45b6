"""A left eye whose every ETDRS sector has another thickness, known exactly."""

import numpy as np
from builders.common import MIDDLE

import octlayers
from octlayers.analysis.sectors import ETDRS_SECTORS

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
    """A result with two boundaries, which by default are read off the scan's ``pixels``."""
    if thickness_um is None:
        white = scan.data / scan.data.max()
        shown = white**0.25 if scan.data.dtype.kind == "f" and scan.data.max() < 2 else white
        thickness_um = shown.sum(axis=1) * scan.spacing_um[1]
    known = ("spacing_um", "laterality", "pattern", "positions_um", "first_bscan", "geometry")
    errors = {"correlation": np.eye(2).tolist(), "lengths_um": [200, 200], "shared": [0, 0]}
    result = octlayers.Segmentation.blank(
        ("ILM", "BM"),
        scan.data.shape,
        np.array([0.0, scan.data.shape[2] - 1]),
        error_model=errors,
        **{name: getattr(scan, name) for name in known},
    )
    result.boundaries[:, 0], result.boundaries[:, 1] = 0, thickness_um / scan.spacing_um[1]
    result.std[:], result.segmented[:], result.expected_error_um[:] = 1, True, 3
    return result


def sectors(scan):
    """Each sector's mean around the fovea that is found, and the whole measurement."""
    measured = octlayers.measure(layers(scan))
    return measured.thickness_um[-1], measured
