"""Move a band's pixels so that its boundaries come to lie where an ``Anatomy`` wants them."""

import numpy as np

from octlayers.compute.jit import kernel

_KNOTS = 4  # per boundary: just above, the top and the bottom of its gap, and just below
_EDGE_ROWS = 2.0  # this close to a boundary nothing is stretched, so its edge stays as sharp
_FAR = 1000.0


@kernel(allocates=True)
def warp(
    image: np.ndarray,
    places: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    gaps: np.ndarray,
    gain: np.ndarray,
    scale: float,
    out: np.ndarray,
    origins: np.ndarray,
) -> None:
    """Fill ``out`` from the columns ``places`` of ``image``, moving rows ``source`` to ``target``.

    ``gaps`` and ``gain`` are the anatomy's. Vitreous and choroid are stretched by ``scale``.
    ``origins`` is filled with the row from which each pixel came.
    """
    count, height = len(source), image.shape[1]
    before, after, gains = np.empty((3, _KNOTS * count))
    rows = np.arange(out.shape[1]).astype(np.float64)
    for column in range(len(out)):
        old, new, gap = source[:, column], target[:, column], gaps[:, column]
        for k in range(count):
            up = down = _FAR
            if k > 0:
                up = min(_EDGE_ROWS, (old[k] - old[k - 1]) / 3, (new[k] - gap[k] - new[k - 1]) / 3)
            if k < count - 1:
                room = new[k + 1] - gap[k + 1] - new[k]
                down = min(_EDGE_ROWS, (old[k + 1] - old[k]) / 3, room / 3)
            above = up * scale if k == 0 else up
            below = down * scale if k == count - 1 else down
            first, top = _KNOTS * k, new[k] - gap[k]
            before[first : first + _KNOTS] = (old[k] - up, old[k], old[k], old[k] + down)
            after[first : first + _KNOTS] = (top - above, top, new[k], new[k] + below)
            gains[first : first + 2] = gain[k, column]
            gains[first + 2 : first + _KNOTS] = gain[k + 1, column]
        after += 1e-6 * np.arange(len(after))  # interp needs rising knots
        depths, factors = np.interp(rows, after, before), np.interp(rows, after, gains)
        left = min(int(places[column]), len(image) - 2)
        one, two, share = image[left], image[left + 1], places[column] - left
        for row in range(len(rows)):
            depth = min(abs(depths[row]), height - 1.001)  # mirrored above the band
            origins[column, row] = depth
            upper = int(depth)
            part = depth - upper
            near = one[upper] + part * (one[upper + 1] - one[upper])
            far = two[upper] + part * (two[upper + 1] - two[upper])
            out[column, row] = factors[row] * (near + share * (far - near))
