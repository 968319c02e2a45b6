"""The retina's boundaries and the layers between them, by name.

A model may have any of these boundaries, and others of its own. So code asks for a name here,
and never assumes where it comes in a model's list.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

# Boundaries, from top to bottom.
ILM = "ILM"
RNFL_GCL = "RNFL-GCL"
GCL_IPL = "GCL-IPL"
IPL_INL = "IPL-INL"
INL_OPL = "INL-OPL"
OPL_ONL = "OPL-ONL"
ELM = "ELM"
IS_OS = "IS-OS"
CC_OS = "CC-OS"
OS_RPE = "OS-RPE"
BM = "BM"
BOUNDARY_NAMES = (ILM, RNFL_GCL, IPL_INL, INL_OPL, OPL_ONL, IS_OS, CC_OS, OS_RPE, BM)  # the paper's
ALL_BOUNDARIES = (ILM, RNFL_GCL, GCL_IPL, IPL_INL, INL_OPL, OPL_ONL, ELM, IS_OS, CC_OS, OS_RPE, BM)

# The two edges on which graders draw OS-RPE: the inner edge of the RPE itself, and that of the
# interdigitation zone, which lies on it.
RPE_EDGE, IZ_EDGE = "rpe", "iz"
OS_RPE_EDGES = (RPE_EDGE, IZ_EDGE)
EDGE_IN_WORDS = {
    RPE_EDGE: "OS-RPE follows the top of the RPE.",
    IZ_EDGE: "OS-RPE follows the top of the interdigitation zone, about 15 µm above the RPE.",
}

# Layers, from top to bottom.
RNFL = "RNFL"
GCL_AND_IPL = "GCL+IPL"
INL = "INL"
OPL = "OPL"
ONL_AND_IS = "ONL+IS"
CC = "CC"
OS = "OS"
RPE = "RPE"
GCC = "GCC"  # the ganglion cell complex, which like the whole retina spans several layers
TOTAL = "total"

_LAYER_BETWEEN = {
    (ILM, RNFL_GCL): RNFL,
    (RNFL_GCL, IPL_INL): GCL_AND_IPL,
    (IPL_INL, INL_OPL): INL,
    (INL_OPL, OPL_ONL): OPL,
    (OPL_ONL, IS_OS): ONL_AND_IS,
    (IS_OS, OS_RPE): OS,
    (IS_OS, CC_OS): CC,
    (CC_OS, OS_RPE): OS,
    (OS_RPE, BM): RPE,
}


def default_names(count: int) -> tuple[str, ...]:
    """Names for a file that gives none: the paper's nine, those without CC-OS, or numbers."""
    for names in (BOUNDARY_NAMES, tuple(name for name in BOUNDARY_NAMES if name != CC_OS)):
        if len(names) == count:
            return names
    return tuple(f"boundary {number + 1}" for number in range(count))


def layer_names(names: Sequence[str]) -> list[str]:
    """The layer between each boundary and the next."""
    return [_LAYER_BETWEEN.get(pair, " to ".join(pair)) for pair in pairwise(names)]


def layer_spans(names: Sequence[str]) -> dict[str, tuple[int, int]]:
    """Each layer's name with the indices of its two boundaries.

    Those of ``layer_names`` come first. The GCC follows if its boundaries are there, and last the
    whole retina.
    """
    spans = {layer: (index, index + 1) for index, layer in enumerate(layer_names(names))}
    if ILM in names and IPL_INL in names[names.index(ILM) :]:
        spans[GCC] = (names.index(ILM), names.index(IPL_INL))
    return spans | {TOTAL: (0, len(names) - 1)} if spans else {}


def layer_indices(names: Sequence[str], *layers: str) -> list[int]:
    """Where ``layers`` come among the thicknesses between ``names``. Absent ones are left out."""
    present = layer_names(names)
    return [present.index(layer) for layer in layers if layer in present]


def middle_layer_indices(names: Sequence[str]) -> list[int]:
    """The same for all layers between the ganglion cells' and the outer segments."""
    others = (RNFL, GCL_AND_IPL, OS, RPE)
    return [index for index, layer in enumerate(layer_names(names)) if layer not in others]


def inner_retina_span(names: Sequence[str]) -> tuple[int, int]:
    """The boundaries round the layers that part at the fovea, with as few others as can be.

    For boundaries of unknown names, those round the upper half.
    """
    top = names.index(ILM) if ILM in names[:-1] else 0
    for bottom in ALL_BOUNDARIES[ALL_BOUNDARIES.index(IPL_INL) :]:
        if bottom in names[top + 1 :]:
            return top, names.index(bottom)
    return top, max(len(names) // 2, top + 1)


def nerve_fibre_span(names: Sequence[str]) -> tuple[int, int]:
    """The boundaries round the RNFL, or else round the topmost layer, which holds it."""
    return layer_spans(names).get(RNFL, (0, 1))


def fluid_walls(names: Sequence[str]) -> tuple[int, int, int] | None:
    """The indices of the boundaries above, between and below the two kinds of fluid.

    They are the ILM, IS-OS and OS-RPE, for which BM may stand in. None if one is lacking.
    """
    floor = OS_RPE if OS_RPE in names else BM
    if not {ILM, IS_OS, floor} <= set(names):
        return None
    return names.index(ILM), names.index(IS_OS), names.index(floor)
