"""Sum-product down each column, which gives q_c. ``kernels.cu`` holds the same for CUDA.

A column is a chain over its boundaries' rows. Boundary k at row n, below row m, has the weight

    exp(evidence[n]) * guide(n) * link(m, n)        if n >= m, and otherwise 0.

Guide and link are Gaussians whose exponents are floored, which gives them heavy tails and
rules out underflow. Rows more than ``depth`` nats below the best are dropped, so messages live
in short windows. Links are stepped by multiplication: the inner loops hold no exp.
"""

import math

import numpy as np

from octlayers.compute.jit import jit

# The statistics of each node. PULL is the mean distance from the guide's centre, counting
# only rows where the guide is above its floor. The last five are in nats.
MEAN, VARIANCE, PULL, LOG_NORMALISER, DATA, SHAPE, ENTROPY, MUTUAL_INFORMATION = range(8)
STATISTICS = 8

_FAST = {"reassoc", "contract", "nsz", "arcp", "nnan", "ninf"}
_NEGLIGIBLE = 1e-10
# Without numba's runtime, views cost no atomic reference counts, and nothing can be allocated.
_kernel = jit(nogil=True, fastmath=_FAST, error_model="numpy", _nrt=False)


@jit(nogil=True)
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
        np.empty((2 * count + 4, max(rows, count))),
        np.empty((2, count), np.int64),
    )
    _columns(evidence, links, guides, limits, levels, statistics, quantiles, start, stop, scratch)


@_kernel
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
    guide_floor, link_floor, depth = limits[0], limits[1], limits[2]
    faintest = math.exp(-depth)
    forward, incoming, marginal = lines[:count], lines[count : 2 * count], lines[2 * count :]
    ratio, peaks, low, high = lines[-2], lines[-1], windows[0], windows[1]
    for column in range(start, stop):
        out = statistics[column]
        for k in range(count):
            top = low[k - 1] if k else 0
            centre, spread = guides[column, k, 0], guides[column, k, 1]
            best, first, last = _window(evidence[k, column], centre, spread, limits, top, score)
            if k:
                sources = (low[k - 1], high[k - 1])
                _push(
                    forward[k - 1], sources, links[column, k], link_floor, first, last, incoming[k]
                )
            highest = 0.0
            for n in range(first, last):
                weight = 0.0
                reached = k == 0 or incoming[k, n] >= faintest * highest
                if reached and score[n - top] >= best - depth:
                    log_guide = _guide(n, centre, spread, guide_floor)
                    weight = math.exp(evidence[k, column, n] + log_guide - best)
                forward[k, n] = weight * incoming[k, n] if k else weight
                highest = max(highest, forward[k, n])
            while forward[k, first] < faintest * highest:
                first += 1
            while forward[k, last - 1] < faintest * highest:
                last -= 1
            for n in range(first, last):
                share = forward[k, n] / highest
                forward[k, n] = share if share >= faintest else 0.0
            peaks[k] = peak = best + math.log(highest)
            low[k], high[k] = first, last
            out[k, MUTUAL_INFORMATION] = 0
            out[k, LOG_NORMALISER] = peak - _log_scale(spread)
            if k:
                out[k, LOG_NORMALISER] -= _log_scale(links[column, k, 2])

        first, last = low[count - 1], high[count - 1]
        total = forward[count - 1, first:last].sum()
        out[count - 1, LOG_NORMALISER] += math.log(total)
        for n in range(first, last):
            marginal[(count - 1) % 2, n] = forward[count - 1, n] / total
        for k in range(count - 1, -1, -1):
            own = marginal[k % 2]
            first, last = low[k], high[k]
            while own[first] < _NEGLIGIBLE:
                first += 1
            while own[last - 1] < _NEGLIGIBLE:
                last -= 1
            _describe(own, first, last, evidence[k, column], guides[column, k], guide_floor, out[k])
            _quantiles(own, first, last, levels, quantiles[column, k])
            log_incoming = 0.0
            for n in range(first, last if k else first):
                ratio[n] = own[n] / incoming[k, n]
                log_incoming += own[n] * math.log(incoming[k, n]) if own[n] > 0 else 0.0
            out[k, MUTUAL_INFORMATION] -= log_incoming
            if k + 1 < count:
                # The expected log of the forward message, from its factors.
                log_guide = _log_scale(guides[column, k, 1]) - out[k, SHAPE]
                log_forward = log_incoming + log_guide - out[k, DATA] - peaks[k]
                out[k + 1, MUTUAL_INFORMATION] += out[k, ENTROPY] + log_forward
            if k:
                sources = (low[k - 1], high[k - 1])
                link, above = links[column, k], marginal[(k - 1) % 2]
                log_link = _pull(
                    forward[k - 1], sources, link, link_floor, first, last, ratio, above
                )
                out[k, MUTUAL_INFORMATION] += log_link
                out[k, SHAPE] += _log_scale(link[2]) - log_link


@jit(inline="always")
def _guide(row: int, centre: float, variance: float, floor: float) -> float:
    return -min((row - centre) ** 2 / (2 * variance), floor) if variance > 0 else 0.0


@jit(inline="always")
def _log_scale(variance: float) -> float:
    return 0.5 * math.log(2 * math.pi * variance) if variance > 0 else 0.0


@_kernel
def _window(
    evidence: np.ndarray,
    centre: float,
    variance: float,
    limits: np.ndarray,
    top: int,
    score: np.ndarray,
) -> tuple[float, int, int]:
    """The best sum of evidence and guide from ``top`` down, and the rows within the depth of it."""
    values = evidence[top:]
    middle, floor = np.float32(centre - top), np.float32(limits[0])
    curvature = np.float32(0.5 / variance if variance > 0 else 0.0)
    best = np.float32(-3e38)
    for n in range(len(values)):
        distance = np.float32(np.int32(n)) - middle
        score[n] = values[n] - min(curvature * distance * distance, floor)
        best = max(best, score[n])
    least = best - np.float32(limits[2])
    first, last = 0, len(values)
    while first < last - 1 and score[first] < least:
        first += 1
    while last - 1 > first and score[last - 1] < least:
        last -= 1
    return float(best), top + first, top + last


@jit(inline="always")
def _span(link: np.ndarray, reach: float, m: int, first: int, last: int) -> tuple[float, int, int]:
    """The link's centre below row ``m``, and the rows at which it is above its floor."""
    centre = link[0] * m + link[1]
    begin = max(math.ceil(centre - reach), first, m)
    return centre, begin, min(math.floor(centre + reach) + 1, last)


@_kernel
def _push(
    message: np.ndarray,
    sources: tuple[int, int],
    link: np.ndarray,
    floor: float,
    first: int,
    last: int,
    out: np.ndarray,
) -> None:
    """out[n] = sum over m <= n of message[m] link(m, n)."""
    tail, half = math.exp(-floor), 0.5 / link[2]
    reach, decay = math.sqrt(floor / half), math.exp(-2 * half)
    above = message[sources[0] : min(first, sources[1])].sum()
    for n in range(first, last):
        above += message[n] if n < sources[1] else 0.0
        out[n] = tail * above
    for m in range(sources[0], sources[1]):
        centre, begin, end = _span(link, reach, m, first, last)
        if begin < end and message[m] > 0:
            value = message[m] * math.exp(-half * (begin - centre) ** 2)
            step, base = math.exp(-half * (2 * (begin - centre) + 1)), message[m] * tail
            part = out[begin:end]
            for n in range(end - begin):
                part[n] += max(value - base, 0.0)
                value *= step
                step *= decay


@_kernel
def _pull(
    message: np.ndarray,
    sources: tuple[int, int],
    link: np.ndarray,
    floor: float,
    first: int,
    last: int,
    ratio: np.ndarray,
    out: np.ndarray,
) -> float:
    """out[m] = message[m] sum over n >= m of link(m, n) ratio[n]. Returns E[log link]."""
    tail, half = math.exp(-floor), 0.5 / link[2]
    reach, decay = math.sqrt(floor / half), math.exp(-2 * half)
    below = ratio[max(first, sources[1]) : last].sum()
    gain = 0.0
    for m in range(sources[1] - 1, sources[0] - 1, -1):
        below += ratio[m] if first <= m < last else 0.0
        total = tail * below
        centre, begin, end = _span(link, reach, m, first, last)
        if begin < end and message[m] > 0:
            value = math.exp(-half * (begin - centre) ** 2)
            step, lift = math.exp(-half * (2 * (begin - centre) + 1)), 0.0
            part = ratio[begin:end]
            for n in range(end - begin):
                total += max(value - tail, 0.0) * part[n]
                lift += value * part[n] * (floor - half * (begin + n - centre) ** 2)
                value *= step
                step *= decay
            gain += message[m] * lift
        out[m] = message[m] * total
    return gain - floor


@_kernel
def _describe(
    marginal: np.ndarray,
    first: int,
    last: int,
    evidence: np.ndarray,
    guide: np.ndarray,
    floor: float,
    out: np.ndarray,
) -> None:
    """Write the statistics that need one marginal alone."""
    mean = square = pull = data = shape = entropy = 0.0
    for n in range(first, last):
        share = marginal[n]
        if share > 0:
            log_guide = _guide(n, guide[0], guide[1], floor)
            mean += share * (n - first)
            square += share * (n - first) ** 2
            pull += share * (n - guide[0]) if log_guide > -floor else 0.0
            data -= share * evidence[n]
            shape -= share * log_guide
            entropy -= share * math.log(share)
    out[MEAN], out[VARIANCE], out[PULL] = first + mean, max(square - mean * mean, 0.0), pull
    out[DATA], out[SHAPE], out[ENTROPY] = data, shape + _log_scale(guide[1]), entropy


@_kernel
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
