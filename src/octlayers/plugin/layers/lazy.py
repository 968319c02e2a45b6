"""A volume whose B-scans are drawn only when they are looked at."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np


class LazyVolume:
    """As much of an array as napari asks for. ``draw`` makes one B-scan."""

    def __init__(
        self, shape: tuple[int, ...], dtype: type, draw: Callable[[int], np.ndarray]
    ) -> None:
        self.shape, self.dtype, self._draw = shape, np.dtype(dtype), draw
        self.ndim, self.size = len(shape), math.prod(shape)

    def take_over(self, other: LazyVolume) -> None:
        """From now on, draw what another volume of this shape does."""
        self._draw = other._draw

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if isinstance(first, int | np.integer):
            return np.asarray(self._draw(range(len(self))[first])[tuple(rest)])
        if isinstance(first, slice):
            return np.asarray(self._stack(range(len(self))[first])[:, *rest])
        return np.asarray(self._stack(range(len(self)))[key])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _stack(self, bscans: range) -> np.ndarray:
        stack = np.empty((len(bscans), *self.shape[1:]), self.dtype)
        for target, bscan in zip(stack, bscans, strict=True):
            target[:] = self._draw(bscan)
        return stack
