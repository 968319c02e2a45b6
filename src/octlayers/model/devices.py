"""Tell a scan from the device that a model was trained on from those of other makers.

A picture does not name its maker, but each device has its own height of a row. Where that is not
stated, the number of rows stands in for it. So a resized or cropped scan counts as another's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from octlayers.core.spacing import TYPICAL_AXIAL_UM

SPECTRALIS_ROWS = 496
_SAME = 0.02  # two heights of a row within this share are one device's


@dataclass(frozen=True)
class Devices:
    """What a model knows of devices. The defaults serve models that did not record it.

    Attributes
    ----------
    rows_um, rows
        The stated axial spacings, and the numbers of rows, of the scans with drawn boundaries.
    widening
        The factor on the error bars in other devices' scans.
    has_other_norms
        Whether its healthy eyes include other devices' scans, so that it can score those.
    """

    rows_um: tuple[float, ...] = (TYPICAL_AXIAL_UM,)
    rows: tuple[int, ...] = (SPECTRALIS_ROWS,)
    widening: float = 1.0
    has_other_norms: bool = True

    def is_other(self, rows: int, axial_um: float) -> bool:
        """Whether B-scans of that many rows, with that spacing or NaN, are another device's."""
        if math.isnan(axial_um) or not self.rows_um:
            return rows not in self.rows
        return all(abs(math.log(axial_um / own)) > _SAME for own in self.rows_um)
