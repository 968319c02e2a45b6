"""Name the boundaries of labels that come without names.

Counting them is not enough: nine may be the paper's nine, or eight and the choroid. So they get
the names that the user gives, or else those of the default model's boundaries nearest to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from octlayers.core import boundaries as b
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.segment import segment
from octlayers.io.tables import key

LEFT_OUT = "-"  # in place of a boundary's name
_ADVICE = "If that is wrong, give --label-names."
_CHECKED_BSCANS = 3
_NEAR_UM = 22.0  # a label farther than this from a boundary is not that boundary
_FAR_UM = 50.0  # the usual names are not kept if one of them is this far off,
_USUAL_BONUS_UM = 8.0  # or if others fit better by this much in all
# The model lacks three boundaries. They lie about here, and count as a little less near.
_GCL_SHARE, _ELM_ABOVE_UM, _CC_BELOW_UM, _GUESS_UM = 0.52, 22.0, 17.0, 3.0
_IZ_UM = 15.0  # between the two edges on which OS-RPE is drawn
# The top and the base of the layers that people label.
_EDGES = {
    **{key(b.layer_names(pair)[0]): pair for pair in pairwise(b.default_names(8))},
    "nfl": (b.ILM, b.RNFL_GCL),
    "gcl": (b.RNFL_GCL, b.GCL_IPL),
    "ipl": (b.GCL_IPL, b.IPL_INL),
    "gcipl": (b.RNFL_GCL, b.IPL_INL),
    "gcc": (b.ILM, b.IPL_INL),
    "onl": (b.OPL_ONL, None),  # with the inner segments or without
    "is": (b.ELM, b.IS_OS),
    "cc": (b.IS_OS, b.CC_OS),
    "os": (None, b.OS_RPE),
    "retina": (b.ILM, b.BM),
    "choroid": (b.BM, None),
}


def as_given(given: Sequence[str], count: int, values: Sequence[int] | None) -> list[str]:
    """The names of ``count`` boundaries, from ``--label-names``.

    Those are the boundaries' names from the top, or ``VALUE=LAYER`` for each of a label image's
    ``values``, which are in order of depth.
    """
    if not any("=" in text for text in given):
        if len(given) != count:
            raise InputError(f"it has {count} boundaries, but --label-names names {len(given)}.")
        spelling = {key(name): name for name in b.ALL_BOUNDARIES}
        return [spelling.get(key(name), name) for name in given]
    if values is None:
        raise InputError("it has no exact values, so --label-names must list its boundaries.")
    layers = dict(map(_value_and_layer, given))
    if unnamed := [f"#{v:06x}" if v > 2**16 else str(v) for v in values if v not in layers]:
        raise InputError(f"--label-names does not name its layers {', '.join(unnamed)}.")
    names = []
    for above, below in pairwise([None, *(layers[value] for value in values), None]):
        base, top = (_EDGES.get(key(one or ""), (None, None)) for one in (above, below))
        if base[1] and top[0] and base[1] != top[0]:
            raise InputError(f"its {above} lies on its {below}, which no retina's does.")
        usual = b.IS_OS if key(above or "") == "onl" and key(below or "") == "os" else None
        names.append(base[1] or top[0] or usual or (f"{above} base" if above else f"{below} top"))
    return names


def _value_and_layer(text: str) -> tuple[int, str]:
    value, _, layer = (part.strip() for part in text.partition("="))
    try:
        number = int(value[1:], 16) if value.startswith("#") else int(value)
    except ValueError:
        number, layer = 0, ""
    if not layer:
        raise InputError(f"--label-names takes pairs such as 1=RNFL or #ff0000=RNFL, not {text!r}.")
    return number, layer


def by_position(rows: np.ndarray, scan: Scan) -> tuple[list[str], str]:
    """Names for (B-scans, boundaries, columns) rows, and a sentence on what was matched."""
    count = rows.shape[1]
    usual, result = list(b.default_names(count)), found_where_labelled(rows, scan)
    offsets = np.full((count, len(b.ALL_BOUNDARIES)), np.inf)
    if result is not None:
        offsets = _offsets_um(rows, result)
    guessed = [result is None or name not in result.names for name in b.ALL_BOUNDARIES]
    gains = np.maximum(_NEAR_UM - np.abs(offsets) - _GUESS_UM * np.array(guessed), 0)
    pairs = _best_pairs(gains)
    if 2 * len(pairs) <= count:
        return usual, (
            f"its {count} boundaries do not lie where the default model sees any, so they were "
            f"named by counting: {', '.join(usual)}. Check that they are this scan's. {_ADVICE}"
        )
    if set(usual) <= set(b.ALL_BOUNDARIES):
        counted = dict(enumerate(map(b.ALL_BOUNDARIES.index, usual)))
        loss = sum(gains[pair] for pair in pairs.items()) - sum(gains[p] for p in counted.items())
        farthest = max(abs(offsets[pair]) for pair in counted.items())
        pairs = counted if loss < _USUAL_BONUS_UM and farthest < _FAR_UM else pairs
    names = [
        b.ALL_BOUNDARIES[pairs[n]] if n in pairs else f"boundary {n + 1}" for n in range(count)
    ]
    told = (
        f"{name} ({round(offsets[n, pairs[n]]):+d} µm)" if n in pairs else f"{name} (near none)"
        for n, name in enumerate(names)
    )
    return names, (
        f"its {count} boundaries were named after the default model's, from which they lie this "
        f"far: {', '.join(told)}. {_ADVICE}"
    )


def found_where_labelled(rows: np.ndarray, scan: Scan) -> Segmentation | None:
    """The default model's result on a few of the labelled B-scans, unless it cannot give one."""
    labelled = np.flatnonzero(np.isfinite(rows).any(axis=(1, 2)))
    if rows.shape[::2] != scan.data.shape[::2] or not labelled.size:
        return None
    places = (np.arange(_CHECKED_BSCANS) + 0.5) * len(labelled) / _CHECKED_BSCANS
    try:
        return segment(scan, backend="cpu", bscans=labelled[places.astype(int)].tolist())
    except InputError:
        return None


def _offsets_um(rows: np.ndarray, result: Segmentation) -> np.ndarray:
    """(labels, ``ALL_BOUNDARIES``): how far each label usually lies below each boundary."""
    found = result.boundaries[result.segmented] * result.row_um
    ours = dict(zip(result.names, found.swapaxes(0, 1), strict=True))
    ours.setdefault(b.GCL_IPL, ours[b.RNFL_GCL] * (1 - _GCL_SHARE) + ours[b.IPL_INL] * _GCL_SHARE)
    ours.setdefault(b.ELM, ours[b.IS_OS] - _ELM_ABOVE_UM)
    ours.setdefault(b.CC_OS, ours[b.IS_OS] + _CC_BELOW_UM)
    theirs = rows[result.segmented].swapaxes(0, 1) * result.row_um
    gaps = theirs[:, None] - np.array([ours[name] for name in b.ALL_BOUNDARIES])
    gaps = np.ma.masked_invalid(gaps.reshape(*gaps.shape[:2], -1))
    offsets = np.ma.median(gaps, axis=2).filled(np.inf)
    # OS-RPE may be drawn on either edge, so it counts from the nearer, with a little doubt.
    other = _IZ_UM if result.settings.get("os_rpe") == b.IZ_EDGE else -_IZ_UM
    own = offsets[:, b.ALL_BOUNDARIES.index(b.OS_RPE)]
    own[:] = np.where(np.abs(own - other) + _GUESS_UM < np.abs(own), own - other, own)
    return np.asarray(offsets)


def _best_pairs(gains: np.ndarray) -> dict[int, int]:
    """The boundary for each label that has one: in order, and with the greatest gain in all."""
    best = np.zeros(np.add(gains.shape, 1))
    for (label, ours), gain in np.ndenumerate(gains):
        skipping = max(best[label, ours + 1], best[label + 1, ours])
        best[label + 1, ours + 1] = max(skipping, best[label, ours] + gain)
    pairs, (label, ours) = {}, gains.shape
    while label and ours:
        if best[label, ours] == best[label - 1, ours]:
            label -= 1
        elif best[label, ours] == best[label, ours - 1]:
            ours -= 1
        else:
            label, ours = label - 1, ours - 1
            pairs[label] = ours
    return pairs
