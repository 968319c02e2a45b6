"""The methods with which a result shows its fluid, and lets the user paint on it."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from octlayers.core.errors import InputError, InputWarning
from octlayers.core.fluid import CERTAIN, KINDS, Fluid, Patch, mask_of
from octlayers.core.notes import Code, Note


class FluidView(ABC):
    """A part of ``Segmentation``, which describes these attributes."""

    names: tuple[str, ...]
    boundaries: np.ndarray
    segmented: np.ndarray
    model_name: str
    fluid: Fluid | None

    @property
    @abstractmethod
    def scan_shape(self) -> tuple[int, int, int]: ...

    @property
    @abstractmethod
    def has_retina(self) -> np.ndarray: ...

    @abstractmethod
    def replace(self, **changes: Any) -> Self: ...

    def fluid_mask(self, bscan: int | None = None) -> np.ndarray:
        """The scan's fluid, or one B-scan's, as uint8: 0 none, 1 intraretinal, 2 subretinal.

        It is 0 too where there are no boundaries: see ``has_retina``. Raises ``InputError`` if
        the result has no ``fluid``.
        """
        mask = np.zeros(self.scan_shape if bscan is None else (1, *self.scan_shape[1:]), np.uint8)
        for own, patch in zip(mask, self._fluid_patches(bscan), strict=True):
            if patch is not None:
                own[patch.box] = mask_of(patch.levels)
        return mask if bscan is None else mask[0]

    def fluid_probability(self, bscan: int | None = None) -> np.ndarray:
        """As ``fluid_mask``, but float32 probabilities with a first axis for the two kinds.

        The mask is where one is over 0.5. They are NaN where there are no boundaries.
        """
        patches, (_, rows, columns) = self._fluid_patches(bscan), self.scan_shape
        values = np.full((len(KINDS), len(patches), rows, columns), np.nan, np.float32)
        has_retina = self.has_retina if bscan is None else self.has_retina[[bscan]]
        for place, patch in enumerate(patches):
            if patch is not None:
                levels = patch.within((rows, columns)) / np.float32(CERTAIN)
                values[:, place] = np.where(has_retina[place], levels, np.nan)
        return values if bscan is None else values[:, 0]

    def fluid_patch(self, bscan: int) -> Patch | None:
        """One B-scan's fluid by kind, in compact form, or None if none was sought there.

        All that reads fluid goes through this.
        """
        patch = self.fluid.patches.get(bscan) if self.fluid and self.segmented[bscan] else None
        if self.fluid is None or patch is None:
            return None
        found, paint = (
            patch.by_kind(self.boundaries[bscan], self.names),
            self.fluid.painted.get(bscan),
        )
        return found.painted_over(paint) if paint else found

    def with_fluid_mask(self, mask: ArrayLike, bscan: int | None = None) -> Self:
        """Return a result whose ``fluid_mask`` is this one, for the scan or for one B-scan.

        The pixels that change are an edit. They stay as painted whatever the boundaries or another
        model then say. A-scans without boundaries are left out, with a warning.
        """
        now, wanted = self.fluid_mask(bscan), np.asarray(mask)
        assert self.fluid is not None
        if wanted.shape != now.shape:
            raise InputError(f"The fluid's mask needs the shape {now.shape}, not {wanted.shape}.")
        indices = range(len(self.boundaries))
        indices = indices if bscan is None else indices[bscan:][:1]
        changed = (wanted != now).reshape(len(indices), *now.shape[-2:])
        if not np.isin(wanted[wanted != now], range(len(KINDS) + 1)).all():
            raise InputError("The fluid's mask has 0 for none, 1 intraretinal and 2 subretinal.")
        has_retina = self.has_retina[list(indices), None]
        if (changed & ~has_retina).any():
            warnings.warn(Note(Code.PAINT_LEFT_OUT), InputWarning, stacklevel=2)
        unpainted = self.replace(fluid=replace(self.fluid, painted={}))
        painted: dict[int, Patch | None] = {}
        for index, own, new in zip(
            indices, wanted.reshape(changed.shape), changed & has_retina, strict=True
        ):
            if new.any():
                earlier = self.fluid.painted.get(index)
                strokes = earlier.within(new.shape) if earlier else np.zeros(new.shape, np.uint8)
                # A pixel that is put back as the network has it is no edit any more.
                strokes[new] = np.where(own == unpainted.fluid_mask(index), 0, own + 1)[new]
                painted[index] = Patch.around(strokes) if strokes.any() else None
        return self.replace(fluid=self.fluid.with_paint(painted))

    def _fluid_patches(self, bscan: int | None) -> list[Patch | None]:
        if self.fluid is None:
            raise InputError(
                f"This result has no fluid, because its model ({self.model_name}) did not look for "
                "any. Segment the scan again with today's default model."
            )
        bscans = range(len(self.boundaries))
        if bscan is not None and not -len(bscans) <= bscan < len(bscans):
            raise InputError(f"Choose a B-scan from 0 to {bscans[-1]}.")
        return [self.fluid_patch(one) for one in (bscans if bscan is None else [bscans[bscan]])]
