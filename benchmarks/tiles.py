"""Time the patch classifier's own matrix product against NumPy's, on one thread.

The shapes are those of the bundled Gaussian model, for one B-scan. BLAS is tried node by node, as
the kernel works, and on the whole B-scan at once. For the filters it must first copy the patches.
"""

import time
from collections.abc import Callable

import numba
import numpy as np
from common import table
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

import octlayers
from octlayers.compute.tiles import product, whole_tiles

NODES, ROWS = 192, 144


@numba.njit
def tiled(weights: np.ndarray, source: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    for _ in range(NODES):
        product(weights, source, offsets, ROWS, out)


def milliseconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(30):
        start = time.thread_time()
        work()
        times.append(time.thread_time() - start)
    return 1000 * min(times)


def ways(weights: np.ndarray, source: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> list:
    """``rows`` is a view of what ``offsets`` pick from the ``source``."""
    padded, taps = whole_tiles(weights), weights.shape[1]
    out = np.empty((len(padded), ROWS), np.float32)
    every = np.broadcast_to(rows[..., None, :], (*rows.shape[:-1], NODES, ROWS))
    every = every.copy() if rows.flags.c_contiguous else every
    return [
        milliseconds(lambda: tiled(padded, source, offsets, out)),
        milliseconds(lambda: [weights @ rows.reshape(-1, ROWS)[:taps] for _ in range(NODES)]),
        milliseconds(lambda: weights @ every.reshape(-1, NODES * ROWS)[:taps]),
    ]


def main() -> None:
    filters, quadratic = octlayers.load_model("gaussian").appearance._kernel_weights[0]
    size, rng = round((filters.shape[1] - 1) ** 0.5), np.random.default_rng(0)
    window = rng.random((size + 1, ROWS + size), np.float32)
    taps = np.arange(filters.shape[1])
    offsets = taps // size * window.shape[1] + taps % size
    patches = sliding_window_view(window, ROWS, axis=1)[:, :size]
    pairs = rng.random((quadratic.shape[1], ROWS), np.float32)
    with threadpool_limits(1):
        rows = [
            ["filters", *ways(filters, window, offsets, patches)],
            ["classes", *ways(quadratic, pairs, np.arange(len(pairs)) * ROWS, pairs)],
        ]
    table("Milliseconds", ["Product", "Ours", "BLAS by node", "BLAS at once"], rows)


if __name__ == "__main__":
    main()
