"""Sum-product down each column, which gives q_c. ``kernels.cu`` holds the same for CUDA.

A column is a chain over its boundaries' rows. Boundary k at row n, below row m, has the weight

    exp(evidence[n]) * guide(n) * link(m, n)        if n >= m, and otherwise 0.

Guide and link are Gaussians whose exponents are floored, which gives them heavy tails and
rules out underflow. Rows more than ``depth`` nats below the best are dropped, so messages live
in short windows. Rows are taken a few at a time, as ``Lanes``, so a line may hold rubbish just
beyond its window. Links are stepped by multiplication: the inner loops hold no exp.
"""

import math
from typing import NamedTuple

import numpy as np

from octlayers.compute import lanes
from octlayers.compute.jit import helper, kernel
from octlayers.compute.lanes import LANES, Lanes, counting, if_below, load, repeated, store

# The statistics of each node. PULL is the mean distance from the guide's centre, counting
# only rows where the guide is above its floor. The last five are in nats.
MEAN, VARIANCE, PULL, LOG_NORMALISER, DATA, SHAPE, ENTROPY, MUTUAL_INFORMATION = range(8)
STATISTICS = 8

Rows = tuple[int, int]  # the first, and the one after the last
Guide = tuple[float, float, float]  # its centre, half its precision, and its floor in nats
Floor = tuple[float, float]  # a link's, in nats and as a weight
Line = tuple[Lanes, float]  # a value at row 0, and its change from row to row


class Walk(NamedTuple):
    """What stepping along one link needs. See ``_walk``."""

    half: float
    slope: float
    lane_slope: float
    per_row: float
    nearest: float
    furthest: float
    stepped: bool
    decay: Lanes


_FAST = {"reassoc", "contract", "nsz", "arcp", "nnan", "ninf"}
_NEGLIGIBLE = 1e-10
_STRIDE = 8  # rows that the search for a window passes at a time
_STEPPED_NATS = 600.0  # a link that may fall further would underflow, so it is not stepped
_helper = helper(fastmath=_FAST)
_inlined = helper(fastmath=_FAST, forceinline=True)


def sum_product(
    evidence: np.ndarray,
    links: np.ndarray,
    guides: np.ndarray,
    limits: np.ndarray,
    levels: np.ndarray,
    statistics: np.ndarray,
    quantiles: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Fill in the marginals' statistics for the columns from ``start`` to ``stop``.

    Parameters
    ----------
    evidence : (boundaries, columns, rows) float32
        Finite log-weights.
    links : (columns, boundaries, 3)
        Slope, offset and variance of a boundary's row given the row above.
    guides : (columns, boundaries, 2)
        Centre and variance. A variance of 0 means no guide.
    limits : (3,)
        The guide's floor, the link's floor and the depth, in nats.
    levels : (levels,)
        The probabilities at which ``quantiles`` (columns, boundaries, levels) are wanted.
    statistics : (columns, boundaries, STATISTICS)
    """
    count, _, rows = evidence.shape
    scratch = (
        np.empty(rows, np.float32),
        np.zeros((3 * count + 4, max(rows, count) + LANES)),
        np.empty((2, count), np.int64),
    )
    scratch[1][count] = 1  # nothing lies above the first boundary
    _columns(evidence, links, guides, limits, levels, statistics, quantiles, start, stop, scratch)


@kernel(fastmath=_FAST)
def _columns(
    evidence: np.ndarray,
    links: np.ndarray,
    guides: np.ndarray,
    limits: np.ndarray,
    levels: np.ndarray,
    statistics: np.ndarray,
    quantiles: np.ndarray,
    start: int,
    stop: int,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    count, (score, lines, windows) = len(evidence), scratch
    guide_floor, depth = limits[0], limits[2]
    faintest, floor = math.exp(-depth), (limits[1], math.exp(-limits[1]))
    forward, incoming, data = lines[:count], lines[count : 2 * count], lines[2 * count : 3 * count]
    marginal, ratio, peaks, low, high = lines[-4:-2], lines[-2], lines[-1], windows[0], windows[1]
    for column in range(start, stop):
        out = statistics[column]
        for k in range(count):
            guide, link = _guide_of(guides[column, k], guide_floor), links[column, k]
            top = low[k - 1] if k else 0
            best, first, last = _window(evidence[k, column], guide, depth, top, score)
            for n in range(first, last):
                data[k, n] = evidence[k, column, n]
            _weigh(data[k], guide, best, depth, (first, last), forward[k])
            if k:
                sources = (low[k - 1], high[k - 1])
                _push(forward[k - 1], sources, link, floor, (first, last), forward[k], incoming[k])
            highest, low[k], high[k] = _join(forward[k], incoming[k], faintest, first, last)
            peaks[k] = best + math.log(highest)
            out[k, MUTUAL_INFORMATION] = 0
            # The logarithm of the two Gaussians' normalisers. The backward pass adds the rest.
            spreads = _spread(guides[column, k, 1]) * (_spread(link[2]) if k else 1.0)
            out[k, SHAPE] = 0.5 * math.log(spreads)
            out[k, LOG_NORMALISER] = peaks[k] - out[k, SHAPE]

        first, last = low[count - 1], high[count - 1]
        total = _sum(forward[count - 1], first, last)
        out[count - 1, LOG_NORMALISER] += math.log(total)
        for n in range(first, last, LANES):
            store(marginal[(count - 1) % 2], n, load(forward[count - 1], n) * (1 / total))
        for k in range(count - 1, -1, -1):
            own, guide = marginal[k % 2], _guide_of(guides[column, k], guide_floor)
            first, last = low[k], high[k]
            while own[first] < _NEGLIGIBLE:
                first += 1
            while own[last - 1] < _NEGLIGIBLE:
                last -= 1
            log_guide = _describe(own, (first, last), data[k], guide, out[k])
            _quantiles(own, first, last, levels, quantiles[column, k])
            log_incoming = _divide(own, incoming[k], first, last, ratio) if k else 0.0
            out[k, MUTUAL_INFORMATION] -= log_incoming
            out[k, SHAPE] -= log_guide
            if k + 1 < count:
                # The expected log of the forward message, from its factors.
                log_forward = log_incoming + log_guide - out[k, DATA] - peaks[k]
                out[k + 1, MUTUAL_INFORMATION] += out[k, ENTROPY] + log_forward
            if k:
                sources, link = (low[k - 1], high[k - 1]), links[column, k]
                above = marginal[(k - 1) % 2]
                log_link = _pull(forward[k - 1], sources, link, floor, (first, last), ratio, above)
                out[k, MUTUAL_INFORMATION] += log_link
                out[k, SHAPE] -= log_link


@_inlined
def _sum(line: np.ndarray, first: int, last: int) -> float:
    total = 0.0
    for value in line[first:last]:
        total += value
    return total


@_inlined
def _guide_of(guide: np.ndarray, floor: float) -> Guide:
    return guide[0], 0.5 / guide[1] if guide[1] > 0 else 0.0, floor


@_inlined
def _cost(guide: Guide, rows: Lanes) -> Lanes:
    """The nats that a guide counts against some rows."""
    centre, curvature, floor = guide
    return lanes.minimum(curvature * (rows - centre) * (rows - centre), floor)


@_inlined
def _spread(variance: float) -> float:
    """The square of a Gaussian's normaliser, or 1 if there is none."""
    return 2 * math.pi * variance if variance > 0 else 1.0


@_inlined
def _window(
    evidence: np.ndarray, guide: Guide, depth: float, top: int, score: np.ndarray
) -> tuple[float, int, int]:
    """The best sum of evidence and guide from ``top`` down, and the rows within the depth of it."""
    values = evidence[top:]
    middle, curvature, floor = (
        np.float32(guide[0] - top),
        np.float32(guide[1]),
        np.float32(guide[2]),
    )
    best = np.float32(-3e38)
    for n in range(len(values)):
        distance = np.float32(np.int32(n)) - middle
        score[n] = values[n] - min(curvature * distance * distance, floor)
        best = max(best, score[n])
    least = best - np.float32(depth)
    first, last = 0, len(values)
    while last - first > _STRIDE and _are_below(score[first:], least):
        first += _STRIDE
    while last - first > _STRIDE and _are_below(score[last - _STRIDE :], least):
        last -= _STRIDE
    while first < last - 1 and score[first] < least:
        first += 1
    while last - 1 > first and score[last - 1] < least:
        last -= 1
    return float(best), top + first, top + last


@_inlined
def _are_below(score: np.ndarray, least: np.float32) -> bool:
    """Whether the first few all are. Without a branch, they are compared at once."""
    below = True
    for n in range(_STRIDE):
        below &= score[n] < least
    return below


@_inlined
def _weigh(
    data: np.ndarray, guide: Guide, best: float, depth: float, rows: Rows, out: np.ndarray
) -> None:
    """out[n] = exp(data[n]) guide(n) as a share of the best, or 0 if that is beyond the depth."""
    for n in range(rows[0], rows[1], LANES):
        score = load(data, n) - _cost(guide, counting(n)) - best
        weight = if_below(score, -depth, 0.0, lanes.exp(score))
        store(out, n, if_below(counting(n), rows[1], weight, 0.0))


@_inlined
def _join(
    forward: np.ndarray, incoming: np.ndarray, faintest: float, first: int, last: int
) -> tuple[float, int, int]:
    """Multiply the weights by what comes from above, and scale them to a peak of 1.

    Returns the peak that they had, and the rows that are left.
    """
    peaks = repeated(0.0)
    for n in range(first, last, LANES):
        product = load(forward, n) * load(incoming, n)
        store(forward, n, product)
        peaks = lanes.maximum(peaks, product)
    highest = lanes.largest(peaks)
    before, beyond = repeated(-last), repeated(first)
    for n in range(first, last, LANES):
        share = load(forward, n) * (1 / highest)
        store(forward, n, if_below(share, faintest, 0.0, share))
        before = if_below(share, faintest, before, lanes.maximum(before, 0 - counting(n)))
        beyond = if_below(share, faintest, beyond, counting(n + 1))
    return highest, -int(lanes.largest(before)), int(lanes.largest(beyond))


@_inlined
def _walk(variance: float, slope: float, lane_slope: float, floor: Floor) -> Walk:
    """How a link changes while its distance grows by ``slope`` a row and ``lane_slope`` a lane."""
    half, reach = 0.5 / variance, math.sqrt(2 * floor[0] * variance)
    across = (LANES - 1) * lane_slope
    # The link is above its floor in some lane while the first lane's distance is between these.
    nearest, furthest = -reach - max(across, 0.0), reach - min(across, 0.0)
    stepped = half * (reach + abs(across) + abs(slope)) ** 2 < _STEPPED_NATS
    decay = lanes.exp(repeated(-2 * half * slope * slope))
    return Walk(
        half,
        slope,
        lane_slope,
        1 / slope if abs(slope) > 1e-9 else 1e9,
        nearest,
        furthest,
        stepped,
        decay,
    )


@_inlined
def _linked(
    weights: np.ndarray, rows: Rows, start: float, order: Line, walk: Walk, floor: Floor
) -> tuple[Lanes, Lanes]:
    """For each lane, sum the ``weights`` of some rows under the link.

    ``start`` is the first lane's distance from the link's centre at row 0, and ``order`` counts the
    rows from the upper boundary down to the lower. Only what the link has above its floor counts.
    The second sum weighs by the link itself, times the nats by which it passes its floor.
    """
    half, slope, (nats, tail) = walk.half, walk.slope, floor
    one_end, other_end = (
        (walk.nearest - start) * walk.per_row,
        (walk.furthest - start) * walk.per_row,
    )
    begin = max(math.ceil(min(one_end, other_end)), rows[0])
    end = min(math.floor(max(one_end, other_end)) + 1, rows[1])

    distance = counting(0) * walk.lane_slope + (start + slope * begin)
    gap = order[0] + order[1] * begin
    value = lanes.exp(-half * distance * distance)
    step = lanes.exp(-half * slope * (2 * distance + slope))
    total = lift = repeated(0.0)
    for row in range(begin, end):
        weight = if_below(gap, 0.0, 0.0, weights[row])
        total += weight * lanes.maximum(value - tail, 0.0)
        lift += weight * value * lanes.maximum(nats - half * distance * distance, 0.0)
        distance, gap = distance + slope, gap + order[1]
        value = value * step if walk.stepped else lanes.exp(-half * distance * distance)
        step *= walk.decay
    return total, lift


@_helper
def _push(
    message: np.ndarray,
    sources: Rows,
    link: np.ndarray,
    floor: Floor,
    targets: Rows,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[n] = sum over m <= n of message[m] link(m, n), wherever ``wanted`` is not 0."""
    first, last = targets
    above = _sum(message, sources[0], min(first, sources[1]))
    for n in range(first, last):
        above += message[n] if n < sources[1] else 0.0
        out[n] = floor[1] * above
    walk = _walk(link[2], -link[0], 1.0, floor)
    for n in range(first, last, LANES):
        if lanes.largest(load(wanted, n)) > 0:
            within = (sources[0], min(sources[1], n + LANES))
            total, _ = _linked(message, within, n - link[1], (counting(n), -1.0), walk, floor)
            store(out, n, load(out, n) + total)


@_helper
def _pull(
    message: np.ndarray,
    sources: Rows,
    link: np.ndarray,
    floor: Floor,
    targets: Rows,
    ratio: np.ndarray,
    out: np.ndarray,
) -> float:
    """out[m] = message[m] sum over n >= m of link(m, n) ratio[n]. Returns E[log link]."""
    first, last = targets
    below = _sum(ratio, max(first, sources[1]), last)
    for m in range(sources[1] - 1, sources[0] - 1, -1):
        below += ratio[m] if first <= m < last else 0.0
        out[m] = floor[1] * below
    walk, gain = _walk(link[2], 1.0, -link[0], floor), repeated(0.0)
    for m in range(sources[0], sources[1], LANES):
        rows = counting(m)
        own, total = if_below(rows, sources[1], load(message, m), 0.0), repeated(0.0)
        if lanes.largest(own) > 0:
            within, start = (max(first, m), last), -link[0] * m - link[1]
            total, lift = _linked(ratio, within, start, (0 - rows, 1.0), walk, floor)
            gain += own * lift
        store(out, m, own * (load(out, m) + total))
    return lanes.total(gain) - floor[0]


@_inlined
def _divide(
    marginal: np.ndarray, incoming: np.ndarray, first: int, last: int, ratio: np.ndarray
) -> float:
    """ratio = marginal / incoming. Returns E[log incoming]."""
    expected = repeated(0.0)
    for n in range(first, last, LANES):
        share = if_below(counting(n), last, load(marginal, n), 0.0)
        arrived = if_below(0.0, share, load(incoming, n), 1.0)
        store(ratio, n, share / arrived)
        expected += share * lanes.log(arrived)
    return lanes.total(expected)


@_inlined
def _describe(
    marginal: np.ndarray, rows: Rows, evidence: np.ndarray, guide: Guide, out: np.ndarray
) -> float:
    """Write the statistics that need one marginal alone. Returns E[log guide]."""
    first, last = rows
    mean = square = pull = data = cost = entropy = repeated(0.0)
    for n in range(first, last, LANES):
        own_rows = counting(n)
        share, own_cost = if_below(own_rows, last, load(marginal, n), 0.0), _cost(guide, own_rows)
        mean += share * (own_rows - first)
        square += share * (own_rows - first) * (own_rows - first)
        pull += if_below(own_cost, guide[2], share * (own_rows - guide[0]), 0.0)
        data -= share * load(evidence, n)
        cost += share * own_cost
        entropy -= share * lanes.log(share)
    offset = lanes.total(mean)
    out[MEAN], out[VARIANCE] = first + offset, max(lanes.total(square) - offset * offset, 0.0)
    out[PULL], out[DATA], out[ENTROPY] = lanes.total(pull), lanes.total(data), lanes.total(entropy)
    return -lanes.total(cost)


@_inlined
def _quantiles(
    marginal: np.ndarray, first: int, last: int, levels: np.ndarray, out: np.ndarray
) -> None:
    """Quantiles of a marginal whose mass is spread evenly within each row."""
    n, passed = first, 0.0
    for index in range(len(levels)):
        while n < last - 1 and passed + marginal[n] < levels[index]:
            passed += marginal[n]
            n += 1
        out[index] = n - 0.5 + (levels[index] - passed) / marginal[n]
