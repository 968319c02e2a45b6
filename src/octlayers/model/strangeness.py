"""How unlike its training scans a model finds a B-scan."""

from __future__ import annotations

import numpy as np

from octlayers.core.segmentation import TERMS


def strangeness(terms: np.ndarray) -> float:
    """The mean of the data term over a B-scan's (terms, boundaries, nodes), or NaN without retina.

    It is high where the appearance model sees no clear edges, or sees them where the prior
    cannot follow.
    """
    data = terms[TERMS.index("data")]
    return float(np.nanmean(data)) if np.isfinite(data).any() else np.nan
