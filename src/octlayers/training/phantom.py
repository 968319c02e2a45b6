"""A synthetic macula with known boundaries. Accuracy on it says nothing about real eyes."""

from __future__ import annotations

from importlib import resources
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from octlayers.core.boundaries import BM, BOUNDARY_NAMES, IS_OS, RNFL_GCL
from octlayers.core.files import PathLike, replacing
from octlayers.core.labels import LabelledScan
from octlayers.core.scan import Scan

_AXIAL_UM, _WIDTH_UM = 3.87, 6300.0
# Each layer's brightness at its top, middle and bottom, from the nerve fibres to the RPE.
_BRIGHTNESS = (
    (195, 205, 185), (100, 118, 140), (75, 62, 72), (118, 125, 100),
    (45, 42, 62), (195, 228, 190), (140, 125, 150), (205, 222, 205),
)  # fmt: skip


def sample_path() -> Path:
    """The phantom that ships as sample data."""
    return Path(str(resources.files("octlayers_assets") / "sample_data" / "phantom.npz"))


def phantom(
    seed: int = 0, shape: tuple[int, int, int] = (25, 208, 384), laterality: str = "OD"
) -> LabelledScan:
    """A 6.3 mm raster with nine boundaries, speckle, vessel shadows and a patch of poor signal."""
    rng = np.random.default_rng(seed)
    bscans, rows, columns = shape
    spacing = (_WIDTH_UM / bscans, _AXIAL_UM, _WIDTH_UM / columns)
    across = (np.arange(columns) - (columns - 1) / 2) * spacing[2] + rng.uniform(-120, 120)
    along = (np.arange(bscans) - bscans // 2)[:, None] * spacing[0]
    nasal, superior = np.broadcast_arrays(across * (1 if laterality == "OD" else -1), along)
    thickness = _thickness_um(nasal, superior) * rng.normal(1, 0.04, (len(_BRIGHTNESS), 1, 1))
    floor = (
        0.66 * rows * _AXIAL_UM - (nasal**2 + superior**2) / 2.2e5 + rng.normal(0, 0.008) * nasal
    )
    above = np.cumsum(thickness[::-1], axis=0)[::-1]
    boundaries = (floor - np.concatenate([above, np.zeros_like(above[:1])])).swapaxes(
        0, 1
    ) / _AXIAL_UM

    vessels = np.zeros(nasal.shape)
    for height in np.linspace(-3400, 3400, 10):
        course = height * (1 - nasal / 9000) + rng.choice([-1, 1]) * rng.uniform(0.4, 0.9) * nasal
        course += 150 * np.sin(nasal / 700 + rng.uniform(0, 6))
        vessels += np.exp(-(((superior - course) / rng.uniform(25, 50)) ** 2))
    vessels = np.minimum(vessels, 1) * (np.hypot(nasal, superior) > 700)
    signal = 1 - 0.8 * np.exp(-((np.hypot(nasal + 1700, superior - 1000) / 620) ** 4))
    volume = np.stack(
        [_render(*one, rows, rng) for one in zip(boundaries, vessels, signal, strict=True)]
    )
    scan = Scan(volume, spacing, laterality, first_bscan="inferior")
    return LabelledScan(scan, BOUNDARY_NAMES, boundaries.astype(np.float32), eye=f"phantom {seed}")


def save_labelled(example: LabelledScan, path: PathLike) -> None:
    """Write a labelled scan as an ``.npz`` that ``read`` and ``read_labelled`` open."""
    scan = example.scan
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(
            file,
            volume=scan.data,
            labelled=example.labelled,
            boundaries=example.boundaries[example.labelled],
            names=np.array(example.names),
            spacing_um=np.array(scan.spacing_um),
            laterality=scan.laterality or "",
            pattern=scan.pattern,
            first_bscan=scan.first_bscan or "",
        )


def _thickness_um(nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
    radius = np.hypot(nasal, superior)

    def bump(width: float, at: float = 0) -> np.ndarray:
        return np.asarray(np.exp(-(((radius - at) / width) ** 2)))

    fibres = 17 + 11 * np.exp(nasal / 2200) + 28 * (superior / 3000) ** 2 * np.exp(nasal / 5000)
    return np.stack(
        [
            3 + fibres * (1 - bump(900)),
            (48 + 48 * bump(1200, 1200)) * (1 - bump(520)),
            (26 + 13 * bump(1100, 1200)) * (1 - bump(380)),
            26 * (1 - bump(300)),
            70 + 22 * bump(2000) + 45 * bump(550),
            np.full(radius.shape, 14.0),
            11 + 14 * bump(450),
            36 + 5 * bump(2000),
        ]
    )


def _render(
    boundaries: np.ndarray,
    vessels: np.ndarray,
    signal: np.ndarray,
    rows: int,
    rng: np.random.Generator,
) -> np.ndarray:
    depth = np.arange(rows, dtype=float)[:, None]
    shape = (rows, boundaries.shape[1])

    def texture(*widths: float) -> np.ndarray:
        noise = gaussian_filter(rng.standard_normal(shape), widths)
        return np.asarray(noise / noise.std())

    named = dict(zip(BOUNDARY_NAMES, boundaries, strict=True))
    image = np.zeros(shape)
    for top, bottom, (first, middle, last) in zip(
        boundaries, boundaries[1:], _BRIGHTNESS, strict=False
    ):
        share = np.clip(np.minimum(depth + 0.5, bottom) - np.maximum(depth - 0.5, top), 0, 1)
        image += share * np.interp(
            (depth - top) / (bottom - top + 1e-6), (0, 0.5, 1), (first, middle, last)
        )
    image += 62 * np.exp(-(((depth - named[IS_OS] + 6) / 1.3) ** 2))  # the ELM
    below = depth - named[BM]
    pores = 1 - 0.55 * np.clip(below / 12, 0, 1) * np.clip(texture(5, 2.5) + 0.5, 0, 1)
    image += np.clip(below + 0.5, 0, 1) * 135 * np.exp(-((below / 62) ** 2)) * pores
    inside = depth - named[RNFL_GCL] - 4
    image += vessels * (175 - image) * np.exp(-((inside / 5) ** 2))
    image *= (1 - 0.55 * vessels * np.clip((inside - 4) / 10, 0, 1)) * signal
    image = gaussian_filter(image, (0.8, 0.4)) * (1 + 0.09 * texture(0.7, 0.5))
    return np.clip(image + 10 + 9 * texture(0.6, 0.3), 0, 250).astype(np.uint8)


if __name__ == "__main__":
    save_labelled(phantom(), Path("sample_data") / "phantom.npz")
