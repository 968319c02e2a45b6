import numpy as np
import pytest

import octlayers
from octlayers import Segmentation
from octlayers.analysis.fovea import find_fovea

X, Y = np.meshgrid((np.arange(201) - 100) * 40.0, (np.arange(61) - 30) * 120.0)
NOT_FOUND = "No fovea was found, so the grid is centred on the scan."


def bump(x_um, y_um, radius_um, height_um):
    return height_um * np.exp(-((X - x_um) ** 2 + (Y - y_um) ** 2) / radius_um**2)


def measured(thickness_um, *names, std=1):
    errors = {"correlation": np.eye(2).tolist(), "lengths_um": [200] * 2, "shared": (0, 0)}
    details = {"spacing_um": (120, 4, 40), "laterality": "OD", "error_model": errors}
    result = Segmentation.blank(names, (61, 496, 201), np.arange(0.0, 201, 4), **details)
    result.boundaries[:, 0], result.boundaries[:, 1] = 50, 50 + thickness_um / 4
    result.std[:] = std
    found = octlayers.measure(result)
    return found.fovea, " ".join(note for note in found.notes if "fovea" in note)


def test_a_pit_where_the_boundaries_are_lost_is_no_fovea():
    thickness, lost = 500 - bump(900, 0, 600, 200), bump(900, 0, 700, 6)[:, None]
    assert measured(thickness, "ILM", "BM", std=1 + lost)[1] == NOT_FOUND
    assert measured(thickness, "ILM", "BM")[1] != NOT_FOUND


def test_a_clear_pit_in_the_ganglion_cells_needs_no_note():
    fovea, note = measured(110 - bump(400, 240, 600, 90), "ILM", "IPL-INL")
    assert (fovea, note) == (pytest.approx((32, 110), abs=0.1), "")


@pytest.mark.parametrize(
    ("thickness", "bottom", "fovea", "doubt"),
    [
        (300 - bump(400, 240, 600, 90), "BM", (32, 110), "from ILM and BM alone"),
        (60 - bump(400, 240, 600, 25), "IPL-INL", (32, 110), "only a shallow pit"),
        (110 - bump(2000, 0, 600, 90), "IPL-INL", (30, 150), "2.0 mm from the scan's middle"),
        (np.where(Y > 250, np.nan, 110 - bump(0, 0, 600, 90)), "IPL-INL", (30, 100), "all sides"),
    ],
)
def test_a_fovea_that_may_be_wrong_is_used_with_a_note(thickness, bottom, fovea, doubt):
    found, note = measured(thickness, "ILM", bottom)
    assert found == pytest.approx(fovea, abs=0.3) and doubt in note


@pytest.mark.parametrize(
    ("thickness", "names"),
    [
        (300 + bump(0, 0, 1500, 300) + bump(4000, 0, 1200, 200), ("ILM", "BM")),  # oedema and disc
        (300 + bump(-400, 0, 700, 200) + bump(1600, 0, 700, 200), ("ILM", "BM")),  # a saddle
        (300 - bump(2500, 0, 600, 90), ("ILM", "BM")),  # a scar
        (60 - bump(2500, 0, 600, 25), ("ILM", "IPL-INL")),
        (80 - bump(400, 0, 600, 60), ("IS-OS", "BM")),  # atrophy
    ],
)
def test_other_dips_are_no_fovea(thickness, names):
    assert measured(thickness, *names) == (pytest.approx((30, 100), abs=0.01), NOT_FOUND)


def test_real_oedema_hides_the_fovea_from_the_outline_but_not_from_the_ganglion_cells(data):
    scan = octlayers.read(data / "duke" / "subject06.npz").select(range(18, 43, 3))
    result = octlayers.segment(scan)
    fovea = find_fovea(result)
    assert (fovea.bscan, fovea.column) == (pytest.approx(4, abs=0.5), pytest.approx(385, abs=10))
    outline = result.replace(names=("ILM", "BM"), boundaries=result.boundaries[:, [0, -1]])
    assert find_fovea(outline) is None
