"""Compiled loops that find the retina in a B-scan and cut it out.

Images arrive as integer intensity codes; a look-up table gives each code its value.
"""

import numpy as np

from octlayers.compute.jit import jit


@jit(nogil=True)
def blacken_padding(codes: np.ndarray, white: int) -> None:
    """Set to 0, in place, the runs of white that start at the top or bottom edge."""
    rows, columns = codes.shape
    for column in range(columns):
        for start, step in ((0, 1), (rows - 1, -1)):
            row = start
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


@jit(nogil=True)
def histogram(codes: np.ndarray, centre: np.ndarray, reach: int, levels: int) -> np.ndarray:
    """Count codes within ``reach`` rows of ``centre``. Rows outside the image count as black."""
    rows, columns = codes.shape
    counts = np.zeros(levels, np.int64)
    for column in range(columns):
        middle = int(np.floor(centre[column]))
        top, bottom = max(middle - reach, 0), min(middle + reach, rows)
        counts[0] += 2 * reach - max(bottom - top, 0)
        for row in range(top, bottom):
            counts[codes[row, column]] += 1
    return counts


@jit(nogil=True, fastmath=True)
def block_means(codes: np.ndarray, table: np.ndarray, height: int, blocks: int) -> np.ndarray:
    """Average the values over blocks; the result is (``blocks`` across, blocks down)."""
    rows, columns = codes.shape
    means = np.zeros((blocks, rows // height), np.float32)
    line = np.empty(columns, np.float32)
    for down in range(rows // height):
        line[:] = 0
        for row in range(down * height, (down + 1) * height):
            for column in range(columns):
                line[column] += table[codes[row, column]]
        for across in range(blocks):
            left = int(across * columns / blocks + 0.5)
            right = int((across + 1) * columns / blocks + 0.5)
            means[across, down] = line[left:right].sum() / (height * (right - left))
    return means


@jit(nogil=True, fastmath=True)
def brightest_path(score: np.ndarray, reach: int, stiffness: float) -> np.ndarray:
    """The row per column that maximises the score less ``stiffness`` times each squared step."""
    columns, rows = score.shape
    total = score.copy()
    origin = np.zeros((columns, rows), np.int64)
    for column in range(1, columns):
        for row in range(rows):
            best = -1e30
            for before in range(max(row - reach, 0), min(row + reach + 1, rows)):
                value = total[column - 1, before] - stiffness * (row - before) ** 2
                if value > best:
                    best, origin[column, row] = value, before
            total[column, row] += best
    path = np.empty(columns, np.int64)
    path[-1] = np.argmax(total[-1])
    for column in range(columns - 1, 0, -1):
        path[column - 1] = origin[column, path[column]]
    return path


@jit(nogil=True, fastmath=True)
def cut_band(
    codes: np.ndarray, table: np.ndarray, top: np.ndarray, row_step: float, out: np.ndarray
) -> None:
    """Resample the image into ``out`` (columns, rows), each column from its row ``top`` down.

    Rows are interpolated, and averaged when they shrink. Columns are averaged by area.
    """
    rows, columns = codes.shape
    out_columns, out_rows = out.shape
    width = columns / out_columns
    taps = max(int(row_step + 0.5), 1)
    length = int((out_rows + 1) * row_step) + 4
    source = np.empty(length, np.float32)
    line = np.empty(out_rows, np.float32)
    out[:] = 0
    for column in range(columns):
        start = top[column] - 0.5 * row_step * (taps - 1) / taps
        first = int(np.floor(start))
        source[:] = 0
        for index in range(max(-first, 0), min(length, rows - first)):
            source[index] = table[codes[first + index, column]]
        if row_step == 1.0:
            share = np.float32(start - first)
            for row in range(out_rows):
                line[row] = source[row] + share * (source[row + 1] - source[row])
        else:
            line[:] = 0
            for tap in range(taps):
                for row in range(out_rows):
                    place = start - first + (row + tap / taps) * row_step
                    index = int(place)
                    step = source[index + 1] - source[index]
                    line[row] += (source[index] + (place - index) * step) / taps
        for target in range(int(column / width), min(int((column + 1) / width) + 1, out_columns)):
            overlap = min(column + 1.0, (target + 1) * width) - max(column, target * width)
            weight = np.float32(max(overlap, 0.0) / width)
            for row in range(out_rows):
                out[target, row] += weight * line[row]


@jit(nogil=True, fastmath=True)
def uncut_band(
    band: np.ndarray, places: np.ndarray, top: np.ndarray, row_step: float, out: np.ndarray
) -> None:
    """Undo ``cut_band``: fill ``out`` (rows, columns) from the ``band``'s columns ``places``.

    In each column the band starts at the row ``top``. Beyond it, ``out`` is 0.
    """
    width, height = band.shape
    for column in range(out.shape[1]):
        place = min(max(places[column], 0.0), width - 1.001)
        left = int(place)
        line = band[left] + np.float32(place - left) * (band[left + 1] - band[left])
        for row in range(len(out)):
            depth = (row - top[column]) / row_step
            out[row, column] = 0
            if 0 <= depth < height - 1:
                upper = int(depth)
                out[row, column] = line[upper] + (depth - upper) * (line[upper + 1] - line[upper])
