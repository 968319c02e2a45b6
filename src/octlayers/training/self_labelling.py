"""Model-labelled bands: unlabelled B-scans on which the folds' networks agree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from octlayers.core.labels import LabelledScan
from octlayers.model.band import Frame, extract
from octlayers.model.network import NetworkAppearance
from octlayers.training.labelled_bands import LabelledBand, labelled_band, resample

_AGREEMENT = 0.6  # how far from their median most networks may be, in working rows
_MOST_PER_SCAN = 64


def model_labelled_bands(
    example: LabelledScan, networks: Sequence[NetworkAppearance], frame: Frame, wide: Frame
) -> list[LabelledBand]:
    """Label a scan's unlabelled B-scans in ``frame``, and cut them out in ``wide``."""
    scan = example.scan
    unlabelled = np.setdiff1d(np.arange(len(scan.data)), example.labelled)
    bands = []
    for bscan in unlabelled[:: len(unlabelled) // _MOST_PER_SCAN + 1]:
        band = extract(scan.data[bscan], scan.spacing_um, frame)
        log_rows, usable = zip(*(network.predict(band) for network in networks), strict=True)
        heights = np.exp(log_rows) @ np.arange(band.image.shape[1]) - band.zero_row
        median = np.median(heights, axis=0)
        agreed = np.quantile(np.abs(heights - median), 0.75, axis=0) < _AGREEMENT
        guess = np.where(agreed & (np.mean(usable, axis=0) > 0.9), median, np.nan)
        rows = band.to_rows(resample(guess, scan.data.shape[2]))
        if example.no_retina is not None:
            near = example.no_retina[max(bscan - 3, 0) : bscan + 4].any(axis=0)
            rows[:, binary_dilation(near, iterations=30)] = np.nan
        if (np.isfinite(rows).mean(axis=1) > 0.2).all():
            bands.append(labelled_band(example, int(bscan), rows[None], wide))
    return bands
