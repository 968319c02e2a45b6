"""The Gaussian patch classifier on the CPU. ``kernels.cu`` holds the same for CUDA."""

import numpy as np

from octlayers.compute.backend import IMPOSSIBLE
from octlayers.compute.jit import helper, kernel
from octlayers.compute.tiles import LANES, product, whole_tiles


def class_scores(
    padded: np.ndarray,
    spans: np.ndarray,
    filters: np.ndarray,
    quadratic: np.ndarray,
    normalise: bool,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write each class's log-likelihood, or log-posterior, for nodes ``start`` to ``stop``.

    Parameters
    ----------
    padded : (columns + size - 1, rows + size - 1) float32
    spans : (nodes, 3)
        The first column of each node's patches, and the first and end row to score.
        The other rows are ruled out.
    filters : (features, size * size + 1) float32
        The projection; the last column is its bias.
    quadratic : (classes * components, pairs) float32
        The weight of each product of two features, a constant 1 counting as the last feature.
    out : (classes, nodes, rows) float32
    """
    classes, _, rows = out.shape
    size, pairs = padded.shape[1] - rows + 1, quadratic.shape[1]
    width = -(-int((spans[:, 2] - spans[:, 1]).max()) // LANES) * LANES
    tiled_filters, tiled_quadratic = whole_tiles(filters), whole_tiles(quadratic)
    # The patches' columns, then a column of ones for the bias.
    window = np.ones((size + 1, width + size), np.float32)
    taps = np.arange(size * size + 1)
    taps = taps // size * window.shape[1] + taps % size
    lines = (len(tiled_filters) + 1, pairs, len(tiled_quadratic), classes + 2)
    scratch = tuple(np.zeros((count, width), np.float32) for count in lines)
    weights = tiled_filters, taps, tiled_quadratic, np.arange(pairs) * width
    counts = len(filters), len(quadratic) // classes, start, stop
    out[:, start:stop] = IMPOSSIBLE
    _score(padded, spans, weights, counts, normalise, window, scratch, out)


@kernel(fastmath=True)
def _score(
    padded: np.ndarray,
    spans: np.ndarray,
    weights: tuple[np.ndarray, ...],
    counts: tuple[int, int, int, int],
    normalise: bool,
    window: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    tiled_filters, taps, tiled_quadratic, places = weights
    count, components, start, stop = counts
    (features, products, scores, sums), classes, size = scratch, len(out), len(window) - 1
    joined, total, whole = sums[:classes], sums[classes], sums[classes + 1]
    for node in range(start, stop):
        column, first, end = spans[node, 0], spans[node, 1], spans[node, 2]
        used = -(-(end - first) // LANES) * LANES
        for across in range(size):
            source = padded[column + across, first : end + size - 1]
            for row in range(len(source)):
                window[across, row] = source[row]
        product(tiled_filters, window, taps, used, features)
        for row in range(used):
            features[count, row] = 1
        pair = 0
        for one in range(count + 1):
            for two in range(one, count + 1):
                for row in range(used):
                    products[pair, row] = features[one, row] * features[two, row]
                pair += 1
        product(tiled_quadratic, products, places, used, scores)
        for index in range(classes):
            own = scores[index * components : (index + 1) * components]
            _log_sum(own, used, total, joined[index])
        if normalise:
            _log_sum(joined, used, total, whole)
        for index in range(classes):
            target = out[index, node, first:end]
            for row in range(len(target)):
                target[row] = joined[index, row] - whole[row]


@helper(fastmath=True)
def _log_sum(scores: np.ndarray, rows: int, total: np.ndarray, out: np.ndarray) -> None:
    """out = log of the sum of exp(scores) over the first axis. ``total`` is scratch."""
    count = len(scores)
    for row in range(rows):
        out[row], total[row] = scores[0, row], 0
    if count == 1:
        return
    for index in range(1, count):
        for row in range(rows):
            out[row] = max(out[row], scores[index, row])
    for index in range(count):
        for row in range(rows):
            total[row] += _small_exp(scores[index, row] - out[row])
    for row in range(rows):
        out[row] += _small_log(total[row])


@helper(inline="always")
def _small_log(value: np.float32) -> np.float32:
    """log of a value from 1 to about 100, to about 1e-5, in operations that vectorise."""
    root = np.sqrt(np.sqrt(np.sqrt(value)))
    x = (root - np.float32(1)) / (root + np.float32(1))
    y = np.float32(0)
    for odd in (9.0, 7.0, 5.0, 3.0, 1.0):
        y = y * x * x + np.float32(16 / odd)
    return np.float32(y * x)


@helper(inline="always")
def _small_exp(value: np.float32) -> np.float32:
    """exp of a value up to 0, to about 1e-6, in multiplications that vectorise."""
    x = max(value, np.float32(-20)) * np.float32(1 / 16)
    y = np.float32(1 / 40320)
    for factorial in (5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0):
        y = y * x + np.float32(1 / factorial)
    y *= y
    y *= y
    y *= y
    return np.float32(y * y)
