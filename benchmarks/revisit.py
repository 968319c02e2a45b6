"""Second visits whose truth is known, made from one volume and its result."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from perturb import warped
from scipy.interpolate import make_interp_spline
from scipy.ndimage import distance_transform_edt, gaussian_filter

import octlayers
from octlayers import Scan, Segmentation
from octlayers.analysis.change.alignment import Alignment
from octlayers.analysis.en_face import neighbours
from octlayers.analysis.fovea import find_fovea
from octlayers.analysis.sectors import ETDRS_SECTORS, sector_of
from octlayers.core.boundaries import BM, ILM, IPL_INL, IS_OS, RNFL_GCL
from octlayers.model.intensity import to_codes

NOISE = 8.0  # grey levels of 255
# A layer that is thicker than this is swollen. From the RNFL's lower edge down to IS-OS.
DRY_UM = (90.0, 42.0, 34.0, 110.0)
ROWS_KEPT = 0.1  # of a layer's excess, so that the warp does not fold


def segmented(path: Path, model: str | None) -> tuple[Scan, Segmentation]:
    """A volume and its result. If its file does not say which eye it is, the nerve fibres do."""
    scan = octlayers.read(path)
    result = octlayers.segment(scan, model)
    eye = scan.laterality or find_fovea(result).laterality
    return scan.replace(laterality=eye), result.restate(laterality=eye)


def only(result: Segmentation, bscans: slice) -> Segmentation:
    """The result as if no other B-scans had been segmented."""
    done = np.zeros(len(result.boundaries), bool)
    done[bscans] = True
    rows = np.where(done[:, None, None], result.boundaries, np.nan)
    return result.replace(boundaries=rows, segmented=done, scan_fingerprint="")


def with_noise(scan: Scan, seed: int) -> Scan:
    """An 8-bit scan with fresh noise, and its white padding made black."""
    rng = np.random.default_rng(seed)
    noisy = [to_codes(one) + rng.normal(0, NOISE, one.shape) for one in scan.data]
    return scan.replace(array=np.clip(noisy, 0, 244).round().astype(np.uint8))


def moved(scan: Scan, result: Segmentation, alignment: Alignment) -> Scan:
    """The same raster, laid on an eye that has moved by ``alignment``. What is new is black.

    Each A-scan blends the two B-scans that it lies between. They are first stretched to one ILM
    and BM, since a plain blend would show two retinas.
    """
    geometry, (count, rows, columns) = scan.geometry, scan.data.shape
    near = neighbours(geometry, alignment.back(geometry.points_um()).reshape(-1, 2))
    shares = near.shares_where(np.ones(near.shares.shape, bool))
    own = np.rint(near.along).clip(0, columns - 1).astype(int)
    top, floor = (_filled(result.boundaries[:, result.names.index(one)]) for one in (ILM, BM))

    between, steps = (near.bscans * shares).sum(axis=0), np.arange(count)
    spline = make_interp_spline(steps, np.eye(count))(between)
    thickness = np.einsum("pb,bp->p", spline, (floor - top)[:, own[0]])
    level = near.mixed(gaussian_filter(floor, (3, 0), mode="nearest"))
    wanted = np.nan_to_num([level - thickness, level])

    pixels, blend = np.array([to_codes(one) for one in scan.data], np.uint8), 0.0
    for bscans, column, share in zip(near.bscans, own, shares, strict=True):
        edges = np.array([top[bscans, column], floor[bscans, column]])
        blend += share * warped(pixels[bscans, :, column].T[None], edges[None], wanted[None])[0]
    data = np.reshape(blend, (rows, count, columns)).swapaxes(0, 1)
    return scan.replace(array=data.round().astype(np.uint8))


def thinned(
    scan: Scan, result: Segmentation, centre_um: tuple[float, float], sector: str, by_um: float
) -> Scan:
    """The ganglion cells of one ETDRS sector pressed together, with all above them lowered."""
    offsets = scan.geometry.points_um() - centre_um
    inside = sector_of(offsets, scan.laterality) == ETDRS_SECTORS.index(sector)
    old = _rows(result, (RNFL_GCL, IPL_INL))
    new = old.copy()
    new[:, 0] += inside * by_um / result.row_um
    return _warped_scan(scan, old, new)


def dried(scan: Scan, result: Segmentation) -> tuple[Scan, Segmentation]:
    """Each swollen layer pressed down to about its healthy thickness, and the rows moved along."""
    first, last = result.names.index(RNFL_GCL), result.names.index(IS_OS)
    old = _rows(result, result.names)
    swollen = np.diff(old[:, first : last + 1], axis=1) - np.array(DRY_UM)[:, None] / result.row_um
    excess = np.zeros_like(old)
    excess[:, first:last] = (1 - ROWS_KEPT) * np.maximum(swollen, 0)
    new = old + np.cumsum(excess[:, ::-1], axis=1)[:, ::-1]
    return _warped_scan(scan, old, new), result.replace(boundaries=new)


def _warped_scan(scan: Scan, old: np.ndarray, new: np.ndarray) -> Scan:
    pixels = np.array([to_codes(one) for one in scan.data], np.uint8)
    return scan.replace(array=warped(pixels, old, new).round().astype(np.uint8))


def _rows(result: Segmentation, names: tuple[str, ...]) -> np.ndarray:
    return np.stack([_filled(result.boundaries[:, result.names.index(one)]) for one in names], 1)


def _filled(values: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the nearest value, in the same B-scan if there is one."""
    nearest = distance_transform_edt(np.isnan(values), (1000, 1), False, True)
    return values[tuple(nearest)]
