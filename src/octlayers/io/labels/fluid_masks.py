"""Fluid masks: label images or arrays, as people's tools save them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.core import archive
from octlayers.core.errors import InputError
from octlayers.core.files import extension
from octlayers.core.fluid_labels import FluidLabel, check_fluid, is_fluid
from octlayers.core.scan import Scan
from octlayers.io.labels.label_images import is_binary, read_label_image

_KEYS = (("fluid", "fluid_second"), ("first", "second"))  # of two graders' masks in an .npz


def holds_fluid(path: Path) -> bool:
    """Whether a scan's own file has a fluid mask in it."""
    return extension(path) == ".npz" and "fluid" in archive.npz_keys(path)


def read_fluid(path: Path, scan: Scan, labelled: np.ndarray) -> list[np.ndarray]:
    """Each grader's ``FluidLabel`` for a scan.

    A mask with only as many B-scans as are ``labelled`` with boundaries belongs to those.
    """
    shape = scan.data.shape
    if extension(path) != ".npz":
        image = read_label_image(path, scan)
        return [_checked(image > 0 if is_binary(image) else image, shape, labelled)]
    arrays = archive.read_npz(path, [key for pair in _KEYS for key in pair])
    keys = next((pair for pair in _KEYS if pair[0] in arrays), None)
    if keys is None:
        raise InputError("it has no array named fluid.")
    return [_checked(arrays[key], shape, labelled) for key in keys if key in arrays]


def with_cysts(fluid: np.ndarray | None, cysts: np.ndarray) -> np.ndarray:
    """A fluid mask with an outline of cysts added, which says nothing of subretinal fluid."""
    if fluid is None:
        fluid = np.full(cysts.shape, FluidLabel.NOT_INTRARETINAL, np.uint8)
    return np.where(cysts, np.uint8(FluidLabel.INTRARETINAL), fluid)


def _checked(mask: np.ndarray, shape: tuple[int, ...], labelled: np.ndarray) -> np.ndarray:
    """A mask that marks all fluid with 1 has not told the kinds apart."""
    mask = mask[None] if mask.ndim == 2 else mask
    if mask.dtype.kind in "bf" and np.isin(mask, list(FluidLabel)).all():
        mask = mask.astype(np.uint8)
    if mask.shape != shape and mask.shape == (len(labelled), *shape[1:]):
        check_fluid(mask, mask.shape)
        mask, few = np.full(shape, FluidLabel.UNSEEN, np.uint8), mask
        mask[labelled] = few
    check_fluid(mask, shape)
    mask = mask.astype(np.uint8)
    if np.isin(mask, (FluidLabel.NONE, FluidLabel.INTRARETINAL, FluidLabel.UNSEEN)).all():
        mask[is_fluid(mask)] = FluidLabel.EITHER
    return mask
