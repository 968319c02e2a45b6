"""The spacing to work with when a scan does not state its own."""

import math

from octlayers.core.scan import Spacing

TYPICAL_AXIAL_UM = 3.87
TYPICAL_LATERAL_UM = 11.3
_USUAL_DEPTH_UM = 2000
_MOST_TYPICAL_ROWS = 640  # a taller image is taken to have finer rows, not to reach deeper
_TYPICAL_COLUMNS = 630  # halfway by ratio between 5 and 10 mm, at the typical spacing
_AXIAL_TOLERANCE, _LATERAL_TOLERANCE = 0.02, 0.1  # as shares of the assumed spacing


def working_spacing(shape: tuple[int, ...], spacing_um: Spacing) -> tuple[float, float]:
    """The axial and lateral spacing to work with, in µm.

    An unknown one is assumed from the image's size: most scans are about 2 mm deep and 5 to
    10 mm wide. A known one close to that assumption is rounded to it, so that a picture gives
    the same boundaries with and without its header.
    """
    rows, columns = shape[-2:]
    axial = TYPICAL_AXIAL_UM if rows <= _MOST_TYPICAL_ROWS else _USUAL_DEPTH_UM / rows
    lateral = TYPICAL_LATERAL_UM * 2.0 ** -round(math.log2(columns / _TYPICAL_COLUMNS))
    if abs(math.log(spacing_um[1] / axial)) > _AXIAL_TOLERANCE:
        axial = spacing_um[1]
    if abs(math.log(spacing_um[2] / lateral)) > _LATERAL_TOLERANCE:
        lateral = spacing_um[2]
    return axial, lateral


def axial_spacing(
    shape: tuple[int, ...], spacing_um: Spacing, assumed_um: float | None = None
) -> float:
    """The height of a row in µm, for whatever reports or draws a depth.

    It is the stated one, unrounded. Without one it is ``assumed_um``, or else the usual one for
    an image of this shape.
    """
    stated = spacing_um[1]
    return stated if math.isfinite(stated) else assumed_um or working_spacing(shape, spacing_um)[0]
