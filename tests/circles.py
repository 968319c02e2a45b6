"""A circle whose RNFL is 100 µm thick, like that of its norm, but for a wedge."""

import numpy as np

import octlayers
from octlayers.core.fibre_norm import POINTS, FibreNorm

COLUMNS, AXIAL = 360, 4.0
NORM = FibreNorm(np.full(POINTS, 100.0), np.full((POINTS, 1), 8.0), 3500, "made up")


def circle(wedge=(0, 0), thickness_um=100, laterality="OD", norm=NORM):
    """The scan and its result. A column is a degree, and the ``wedge`` is 40 µm thick."""
    spacing = (None, AXIAL, 3500 * np.pi / COLUMNS)
    pixels = np.random.default_rng(0).integers(0, 255, (1, 128, COLUMNS), np.uint8)
    scan = octlayers.Scan(pixels, spacing, laterality, "circle")
    correlation = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    result = octlayers.Segmentation.blank(
        ("ILM", "RNFL-GCL", "BM"),
        scan.data.shape,
        np.array([0.0, COLUMNS - 1]),
        error_model={"correlation": correlation, "lengths_um": [200, 200], "shared": [0, 0]},
        spacing_um=scan.spacing_um,
        laterality=laterality,
        pattern="circle",
        scan_fingerprint=scan.fingerprint(),
        fibre_norm=norm,
    )
    fibres = np.full(COLUMNS, float(thickness_um))
    fibres[np.arange(*wedge)] = 40
    result.boundaries[0] = np.broadcast_arrays(50 - fibres / AXIAL, 50, 100)
    result.std[:], result.segmented[:], result.expected_error_um[:] = 1, True, 3
    return scan, result
