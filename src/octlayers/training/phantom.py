"""A synthetic macula with known boundaries. Accuracy on it says nothing about real eyes."""

from __future__ import annotations

from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from octlayers.core.boundaries import BM, BOUNDARY_NAMES, INL_OPL, IS_OS, OS_RPE, RNFL_GCL
from octlayers.core.files import PathLike, replacing
from octlayers.core.labels import LabelledScan
from octlayers.core.scan import Scan

_AXIAL_UM, _WIDTH_UM = 3.87, 6300.0
_SAMPLE_SHAPE, _GREY_STEP = (49, 240, 512), 6  # fewer greys make a smaller file
_FUNDUS_UM, _FUNDUS_PIXELS = 8400.0, 420
_DISC_UM = (4300.0, 300.0)
_LESION_UM = (950.0, 0.0, 420.0)  # nasal and superior of the fovea, and its radius
# At the second visit: where the eye has moved to, in µm and degrees, and what has changed.
_MOVE_UM, _TURN_DEG = (260.0, -170.0), 2.0
_LESION_GROWTH, _THINNING_UM = 0.5, 16.0
# Each layer's brightness at its top, middle and bottom, from the nerve fibres to the RPE.
_BRIGHTNESS = (
    (195, 205, 185), (100, 118, 140), (75, 62, 72), (118, 125, 100),
    (45, 42, 62), (195, 228, 190), (140, 125, 150), (205, 222, 205),
)  # fmt: skip


class _Vessel(NamedTuple):
    height: float
    slope: float
    phase: float
    width: float

    @classmethod
    def draw(cls, height: float, rng: np.random.Generator) -> _Vessel:
        slope = rng.choice([-1, 1]) * rng.uniform(0.4, 0.9)
        return cls(height, slope, rng.uniform(0, 6), rng.uniform(25, 50))


class _Eye(NamedTuple):
    """What a scan and its fundus picture share. ``offset`` is their middle from the fovea."""

    offset: float
    vessels: list[_Vessel]
    from_disc: bool  # whether they arch out of the optic disc, or merely cross the scan

    def vessels_at(self, nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
        total = np.zeros(nasal.shape)
        for height, slope, phase, width in self.vessels:
            course = height * (1 - nasal / 9000) + slope * nasal
            if self.from_disc:
                if abs(height) < 500:  # it would run along the middle B-scan, through the lesion
                    continue
                away = np.maximum(_DISC_UM[0] - nasal, 0) / _DISC_UM[0]
                course = _DISC_UM[1] + 1.9 * height * away**0.6 / (1 + away) + 150 * slope * away
                width *= 0.7 + abs(height) / 4500
            course += 150 * np.sin(nasal / 700 + phase)
            total += np.exp(-(((superior - course) / width) ** 2))
        return np.asarray(np.minimum(total, 1) * (np.hypot(nasal, superior) > 700))


def sample_path() -> Path:
    """The phantom that ships as sample data."""
    return Path(str(resources.files("octlayers_assets") / "sample_data" / "phantom.npz"))


def phantom(
    seed: int = 0, shape: tuple[int, int, int] = (25, 208, 384), laterality: str = "OD"
) -> LabelledScan:
    """A 6.3 mm raster with nine boundaries, speckle, vessel shadows and a patch of poor signal."""
    return _phantom(seed, shape, laterality, diseased=False)[0]


def sample() -> LabelledScan:
    """The sample: a finer phantom with a small lesion, and a picture of its fundus."""
    example, eye = _phantom(0, _SAMPLE_SHAPE, "OD", diseased=True)
    scan = example.scan.replace(array=example.scan.data // _GREY_STEP * _GREY_STEP)
    scan = _with_fundus(scan.replace(first_ascan="left"), _fundus_picture(eye))
    return replace(example, scan=scan)


def second_visit(shape: tuple[int, int, int] = _SAMPLE_SHAPE) -> LabelledScan:
    """The sample's eye later on: its lesion has grown, and its inferior ganglion cells thinned.

    It is made when asked for, with other noise, and lies a little shifted and turned.
    """
    example = _phantom(0, shape, "OD", diseased=True, is_later=True)[0]
    return replace(example, scan=example.scan.replace(first_ascan="left"))


def with_sample_fundus(scan: Scan) -> Scan:
    """The scan that ``read`` gives for the sample, with the fundus picture from the same file."""
    with np.load(sample_path()) as arrays:
        return _with_fundus(scan, arrays["localizer"])


def _phantom(
    seed: int, shape: tuple[int, int, int], laterality: str, diseased: bool, is_later: bool = False
) -> tuple[LabelledScan, _Eye]:
    rng = np.random.default_rng(seed)
    bscans, rows, columns = shape
    spacing = (_WIDTH_UM / bscans, _AXIAL_UM, _WIDTH_UM / columns)
    offset = rng.uniform(-120, 120)
    across = (np.arange(columns) - (columns - 1) / 2) * spacing[2] + offset
    along = (np.arange(bscans) - bscans // 2)[:, None] * spacing[0]
    if is_later:
        moved = across - offset + 1j * along - complex(*_MOVE_UM)
        places = moved * np.exp(-1j * np.radians(_TURN_DEG)) + offset
        across, along = places.real, places.imag
    nasal, superior = np.broadcast_arrays(across * (1 if laterality == "OD" else -1), along)
    thickness = _thickness_um(nasal, superior) * rng.normal(1, 0.04, (len(_BRIGHTNESS), 1, 1))
    if diseased:
        thickness += _lesion_um(nasal, superior)
    if is_later:
        thickness += _progress_um(nasal, superior)
    floor = (
        0.66 * rows * _AXIAL_UM - (nasal**2 + superior**2) / 2.2e5 + rng.normal(0, 0.008) * nasal
    )
    above = np.cumsum(thickness[::-1], axis=0)[::-1]
    boundaries = (floor - np.concatenate([above, np.zeros_like(above[:1])])).swapaxes(
        0, 1
    ) / _AXIAL_UM

    eye = _Eye(
        offset, [_Vessel.draw(height, rng) for height in np.linspace(-3400, 3400, 10)], diseased
    )
    vessels, signal = eye.vessels_at(nasal, superior), _signal(nasal, superior)
    rng = np.random.default_rng(seed + 1) if is_later else rng
    volume = np.stack(
        [
            _render(curves, shadows, gain, rows, rng, lesion if diseased else None)
            for curves, shadows, gain, lesion in zip(
                boundaries, vessels, signal, _lesion(nasal, superior), strict=True
            )
        ]
    )
    scan = Scan(volume, spacing, laterality, first_bscan="inferior")
    rows_of = boundaries.astype(np.float32)
    return LabelledScan(scan, BOUNDARY_NAMES, rows_of, eye=f"phantom {seed}"), eye


def save_labelled(example: LabelledScan, path: PathLike) -> None:
    """Write a labelled scan as an ``.npz`` that ``read`` and ``read_labelled`` open."""
    scan = example.scan
    extras: dict[str, Any] = {"first_ascan": scan.first_ascan, "localizer": scan.localizer}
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
            **{name: value for name, value in extras.items() if value is not None},
        )


def _signal(nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
    return np.asarray(1 - 0.8 * np.exp(-((np.hypot(nasal + 1700, superior - 1000) / 620) ** 4)))


def _lesion(nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
    """From 1 at the lesion's middle to 0 outside it."""
    x, y, radius = _LESION_UM
    return np.asarray(np.exp(-((np.hypot(nasal - x, superior - y) / radius) ** 3)))


def _lesion_um(nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
    """What the lesion adds to each layer: it lifts the RPE, which presses on those above."""
    return np.multiply.outer([0, 0, 0, 0, -30, 0, 0, 85], _lesion(nasal, superior))


def _progress_um(nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
    """What the time until the second visit adds to each layer."""
    progress = _LESION_GROWTH * _lesion_um(nasal, superior)
    progress[1] -= _THINNING_UM * np.exp(-((np.hypot(nasal / 1.6, superior + 1150) / 560) ** 4))
    return progress


def _fundus_picture(eye: _Eye) -> np.ndarray:
    """An infrared picture of a right eye, centred on the scan."""
    steps = (np.arange(_FUNDUS_PIXELS) + 0.5) / _FUNDUS_PIXELS * _FUNDUS_UM - _FUNDUS_UM / 2
    nasal, superior = np.meshgrid(steps + eye.offset, -steps)
    radius = np.hypot(nasal, superior)
    mottle = gaussian_filter(np.random.default_rng(0).standard_normal(nasal.shape), 2)
    image = 170 - 55 * np.exp(-((radius / 900) ** 2)) - (radius / 750) ** 2 + 35 * mottle
    image += 75 * _lesion(nasal, superior)
    image += 80 * np.exp(
        -((np.hypot(nasal - _DISC_UM[0], superior - _DISC_UM[1]) / 800) ** 6)
    )  # the disc
    image *= (1 - 0.3 * eye.vessels_at(nasal, superior)) * _signal(nasal, superior) ** 0.3
    return np.clip(image, 0, 255).astype(np.uint8)


def _with_fundus(scan: Scan, picture: np.ndarray) -> Scan:
    geometry, size = scan.geometry, _FUNDUS_UM / _FUNDUS_PIXELS
    x, y = (geometry.starts_um + geometry.ends_um).mean(axis=0) / 2
    reach = (_FUNDUS_UM - size) / 2
    placed = geometry.replace(localizer=np.array([[0, size, x - reach], [-size, 0, y + reach]]))
    return scan.replace(geometry=placed, localizer=picture, sources=scan.sources)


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
    lesion: np.ndarray | None,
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
    if lesion is not None:  # a turbid deposit, above which the layers lose their contrast
        outer = (depth > named[INL_OPL] - 4) & (depth < named[OS_RPE])
        image += outer * 0.9 * lesion * (105 + 25 * texture(2, 3) - image)
        image += ((depth > named[OS_RPE] + 8) & (depth < named[BM])) * lesion * (95 - image)
    below = depth - named[BM]
    pores = 1 - 0.55 * np.clip(below / 12, 0, 1) * np.clip(texture(5, 2.5) + 0.5, 0, 1)
    image += np.clip(below + 0.5, 0, 1) * 135 * np.exp(-((below / 62) ** 2)) * pores
    inside = depth - named[RNFL_GCL] - 4
    image += vessels * (175 - image) * np.exp(-((inside / 5) ** 2))
    image *= (1 - 0.55 * vessels * np.clip((inside - 4) / 10, 0, 1)) * signal
    image = gaussian_filter(image, (0.8, 0.4)) * (1 + 0.09 * texture(0.7, 0.5))
    return np.clip(image + 10 + 9 * texture(0.6, 0.3), 0, 250).astype(np.uint8)


if __name__ == "__main__":
    save_labelled(sample(), Path("sample_data") / "phantom.npz")
