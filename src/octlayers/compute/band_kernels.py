"""Compiled loops that find the retina in a B-scan and cut it out.

Images arrive as integer intensity codes; a look-up table gives each code its value. The kernels
are plain loops over arrays that Python has made, since numba compiles anything else far slower.
"""

import math

import numpy as np

from octlayers.compute.jit import kernel


@kernel()
def blacken_padding(codes: np.ndarray, white: int) -> None:
    """Set to 0, in place, the runs of white that start at the top or bottom edge."""
    rows, columns = codes.shape
    for column in range(columns):
        for edge in range(2):
            row = start = edge * (rows - 1)
            step = 1 - 2 * edge
            # Exports sometimes spoil the outermost row.
            if codes[row, column] < white and codes[row + 3 * step, column] >= white:
                row += step
            first = row
            while 0 <= row < rows and codes[row, column] >= white:
                codes[row, column] = 0
                row += step
            if row != first and 0 <= row < rows:
                codes[row, column] = 0  # the blurred rim
                codes[start, column] = 0


def histogram(codes: np.ndarray, centre: np.ndarray, reach: int, levels: int) -> np.ndarray:
    """Count codes within ``reach`` rows of ``centre``. Rows outside the image count as black."""
    middle, counts = np.floor(centre).astype(np.int64), np.zeros(levels, np.int64)
    _count(codes, np.maximum(middle - reach, 0), np.minimum(middle + reach, len(codes)), counts)
    counts[0] += 2 * reach * len(centre) - counts.sum()
    return counts


@kernel()
def _count(codes: np.ndarray, top: np.ndarray, bottom: np.ndarray, counts: np.ndarray) -> None:
    for column in range(len(top)):
        for row in range(top[column], bottom[column]):
            counts[codes[row, column]] += 1


def block_means(codes: np.ndarray, table: np.ndarray, height: int, blocks: int) -> np.ndarray:
    """Average the values over blocks; the result is (``blocks`` across, blocks down)."""
    means = np.empty((blocks, len(codes) // height), np.float32)
    _average(codes, table, height, np.empty(codes.shape[1], np.float32), means)
    return means


@kernel(fastmath=True)
def _average(
    codes: np.ndarray, table: np.ndarray, height: int, line: np.ndarray, means: np.ndarray
) -> None:
    columns, blocks = len(line), len(means)
    for down in range(means.shape[1]):
        for column in range(columns):
            line[column] = 0
        for row in range(down * height, (down + 1) * height):
            for column in range(columns):
                line[column] += table[codes[row, column]]
        for across in range(blocks):
            left = int(across * columns / blocks + 0.5)
            right = int((across + 1) * columns / blocks + 0.5)
            total, block = np.float32(0), line[left:right]
            for column in range(len(block)):
                total += block[column]
            means[across, down] = total / (height * (right - left))


def brightest_path(score: np.ndarray, reach: int, stiffness: float) -> np.ndarray:
    """The row per column that maximises the score less ``stiffness`` times each squared step."""
    columns, rows = score.shape
    total, path = np.full((columns, rows + 2 * reach), -1e30), np.empty(columns, np.int64)
    total[:, reach : reach + rows] = score
    _best_path(total, stiffness * np.arange(-reach, reach + 1.0) ** 2, np.empty(rows), path)
    return path


@kernel(fastmath={"nnan", "ninf", "nsz"})
def _best_path(total: np.ndarray, costs: np.ndarray, best: np.ndarray, path: np.ndarray) -> None:
    """Dynamic programming. ``total`` has a margin, so that every row can take every step."""
    rows, reach = len(best), len(costs) // 2
    for column in range(1, len(total)):
        for row in range(rows):
            best[row] = -1e30
        for step in range(len(costs)):
            before, cost = total[column - 1, step:], costs[step]
            for row in range(rows):
                best[row] = before[row] - cost if before[row] - cost > best[row] else best[row]
        own = total[column, reach:]
        for row in range(rows):
            own[row] = np.float32(own[row] + best[row])
    row = 0
    for other in range(rows):
        row = other if total[-1, reach + other] > total[-1, reach + row] else row
    for column in range(len(total) - 1, -1, -1):
        path[column], before, chosen = row, total[column - 1, row:], 0
        for step in range(len(costs)):
            chosen = step if before[step] - costs[step] > before[chosen] - costs[chosen] else chosen
        row += chosen - reach


def cut_band(
    codes: np.ndarray, table: np.ndarray, top: np.ndarray, row_step: float, shape: tuple[int, int]
) -> np.ndarray:
    """Resample the image to that (columns, rows) shape, each column from its row ``top`` down.

    Rows are interpolated, and averaged when they shrink. Columns are averaged by area.
    """
    out, taps = np.zeros(shape, np.float32), max(int(row_step + 0.5), 1)
    source = np.empty(int((shape[1] + 1) * row_step) + 4, np.float32)
    starts = top - 0.5 * row_step * (taps - 1) / taps
    _cut(codes, table, starts, float(row_step), taps, source, np.empty_like(out[0]), out)
    return out


@kernel(fastmath=True)
def _cut(
    codes: np.ndarray,
    table: np.ndarray,
    starts: np.ndarray,
    row_step: float,
    taps: int,
    source: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, columns = codes.shape
    width = columns / len(out)
    for column in range(columns):
        first = math.floor(starts[column])
        offset = starts[column] - first
        for index in range(len(source)):
            source[index] = table[codes[first + index, column]] if 0 <= first + index < rows else 0
        if row_step == 1.0:
            for row in range(len(line)):
                line[row] = source[row] + np.float32(offset) * (source[row + 1] - source[row])
        else:
            for row in range(len(line)):
                line[row] = 0
            for tap in range(taps):
                for row in range(len(line)):
                    place = offset + (row + tap / taps) * row_step
                    index = int(place)
                    step = source[index + 1] - source[index]
                    line[row] += (source[index] + (place - index) * step) / taps
        target = int(column / width)
        while target < len(out) and target * width < column + 1:
            overlap = min(column + 1.0, (target + 1) * width) - max(column + 0.0, target * width)
            weight = np.float32(overlap / width)
            for row in range(len(line)):
                out[target, row] += weight * line[row]
            target += 1


@kernel(fastmath=True)
def uncut_band(
    band: np.ndarray, places: np.ndarray, top: np.ndarray, row_step: float, out: np.ndarray
) -> None:
    """Undo ``cut_band``: fill ``out`` (rows, columns) from the ``band``'s columns ``places``.

    Each place has a column to its right. In each column the band starts at the row ``top``.
    Beyond it, ``out`` is left as it is.
    """
    for row in range(len(out)):
        for column in range(len(places)):
            depth = (row - top[column]) / row_step
            if 0 <= depth < band.shape[1] - 1:
                left, upper = int(places[column]), int(depth)
                across, down = places[column] - left, depth - upper
                near = band[left, upper] * (1 - down) + band[left, upper + 1] * down
                far = band[left + 1, upper] * (1 - down) + band[left + 1, upper + 1] * down
                out[row, column] = near + across * (far - near)
