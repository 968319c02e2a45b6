"""Notice several B-scans that stand one above the other in a picture."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from octlayers.inference.preflight.viewing import CLEAR, best_sighting
from octlayers.model.intensity import without_markers

_LEAST_ROWS = 100  # of one B-scan
_PROMINENCE = 0.4  # of the profile's range, by which each retina stands out
_MOST_TRIED = 4
_COLUMNS = 128  # are enough for the profile


def stacked_bscans(image: np.ndarray) -> int:
    """How many B-scans a picture seems to hold: its bright bands, if two of them are retinas."""
    values = without_markers(image[:, :: max(image.shape[1] // _COLUMNS, 1)])
    # White padding and frames are no tissue.
    values[values >= values.max()] = values.min()
    profile = gaussian_filter1d(values.mean(axis=1), _LEAST_ROWS / 6)
    rims = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    if (rims - profile).max() <= _PROMINENCE * np.ptp(profile):  # no valley, so no two peaks
        return 1
    from scipy.signal import find_peaks

    peaks = find_peaks(profile, prominence=_PROMINENCE * np.ptp(profile), distance=_LEAST_ROWS)[0]
    if len(peaks) < 2:
        return 1
    cuts = [0, *((peaks[:-1] + peaks[1:]) // 2), len(image)]
    seen = 0
    for top, bottom in list(pairwise(cuts))[:_MOST_TRIED]:
        seen += best_sighting(image[top:bottom], (math.nan,) * 3).retina >= CLEAR
        if seen > 1:
            return len(peaks)
    return 1
