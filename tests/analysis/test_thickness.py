import numpy as np
import pytest
from scipy.integrate import dblquad

import octlayers
from octlayers import InputError, Segmentation
from octlayers.analysis.fovea import find_fovea
from octlayers.analysis.thickness import ETDRS_SECTORS
from octlayers.training.phantom import phantom

ARCS = {"nasal": -45, "superior": 45, "temporal": 135, "inferior": 225}
RINGS = {"centre": (0, 500), "inner": (500, 1500), "outer": (1500, 3000)}


def thickness(nasal, superior):
    pit = np.exp(-(nasal**2 + superior**2) / 700**2)
    return 20 + (1 - pit) * (90 + 0.008 * nasal + 0.004 * superior)


def flat_result(rows_between, spacing, shared=(0, 0), length=200, **details):
    bscans, columns = rows_between.shape
    errors = {"correlation": np.eye(2).tolist(), "lengths_um": [length] * 2, "shared": shared}
    result = Segmentation.blank(
        ("top", "bottom"),
        (bscans, 496, columns),
        np.arange(0.0, columns, 4),
        spacing_um=spacing,
        error_model=errors,
        **details,
    )
    result.boundaries[:, 0], result.boundaries[:, 1], result.std[:] = 100, 100 + rows_between, 1
    return result


def analytic(eye, first="inferior", along=None, **details):
    along = (np.arange(61) - 31.3) * 123 if along is None else along
    across = (np.arange(768) - 401.7) * 11.3 * (1 if eye == "OD" else -1)
    rows = thickness(across, along[:, None] * (1 if first == "inferior" else -1)) / 3.87
    return flat_result(rows, (123, 3.87, 11.3), laterality=eye, first_bscan=first, **details)


def exact(sector):
    ring, _, side = sector.partition(" ")
    arc = np.radians([ARCS[side], ARCS[side] + 90]) if side else (0, 2 * np.pi)
    inner, outer = RINGS.get(ring, (0, 3000))
    volume = dblquad(lambda r, a: r * thickness(r * np.cos(a), r * np.sin(a)), *arc, inner, outer)[
        0
    ]
    return volume / ((arc[1] - arc[0]) / 2 * (outer**2 - inner**2)), volume * 1e-9


@pytest.mark.parametrize("first", ["inferior", "superior"])
@pytest.mark.parametrize("eye", ["OD", "OS"])
def test_etdrs_values_are_the_exact_ones(eye, first):
    means, volumes = np.transpose([exact(sector) for sector in ETDRS_SECTORS])
    for fovea, tolerance in (((31.3, 401.7), 0.002), (None, 0.005)):
        measured = octlayers.measure(analytic(eye, first), fovea=fovea)
        np.testing.assert_allclose(measured.thickness_um[0], means, rtol=tolerance)
        np.testing.assert_allclose(measured.volume_mm3[0], volumes, rtol=tolerance)
        np.testing.assert_allclose(measured.coverage, 1)


def test_uneven_bscans_keep_their_own_positions():
    along = np.sinh(np.linspace(-2, 2, 41)) * 950
    measured = octlayers.measure(
        analytic("OD", along=along, positions_um=along - along[0]), fovea=(20, 401.7)
    )
    np.testing.assert_allclose(
        measured.thickness_um[0], [exact(sector)[0] for sector in ETDRS_SECTORS], rtol=0.005
    )


def test_coverage_of_a_small_scan_with_a_hole():
    result = flat_result(np.full((41, 401), 50.0), (100, 4, 10), laterality="OD", fovea=(20, 200))
    result.boundaries[:, :, 201:] = np.nan
    measured = octlayers.measure(result)
    coverage = dict(zip(measured.sectors, measured.coverage, strict=True))
    assert coverage["centre"] == pytest.approx(0.5, abs=0.03) and coverage[
        "inner temporal"
    ] == pytest.approx(1)
    assert coverage["inner nasal"] == 0 and 0.3 < coverage["outer temporal"] < 0.5
    np.testing.assert_allclose(
        measured.thickness_um[0], np.where(measured.coverage > 0, 200, np.nan)
    )


def test_intervals_match_simulated_correlated_errors():
    options = {"laterality": "OD", "fovea": (15, 75), "shared": (0.1, 0.05)}
    rng, base = np.random.default_rng(0), np.full((31, 151), 50.0)
    along, across = (
        np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(*[np.arange(count) * step] * 2)) / 200))
        for count, step in ((31, 200), (151, 40))
    )
    means = []
    for _ in range(300):
        error = (
            0.85**0.5 * along @ rng.normal(size=base.shape) @ across.T
            + rng.normal(0, 0.1**0.5, (31, 1))
            + rng.normal(0, 0.05**0.5)
        )
        measured = octlayers.measure(flat_result(base + 2**0.5 * error, (200, 4, 40), **options))
        means.append(measured.thickness_um[0])
    np.testing.assert_allclose(measured.interval_um[0], 1.96 * np.std(means, axis=0), rtol=0.15)


def test_circle_sectors_and_profile():
    angle = (np.arange(720) + 0.5) / 720 * 2 * np.pi
    profile = 100 + 30 * np.sin(angle) - 20 * np.cos(angle)
    measured = octlayers.measure(flat_result(profile[None] / 4, (np.nan, 4, 15), pattern="circle"))
    quadrant = np.sqrt(8) / np.pi
    assert measured.sectors[:4] == ("temporal", "superior", "nasal", "inferior")
    np.testing.assert_allclose(
        measured.thickness_um[0, :4], 100 + quadrant * np.array([-20, 30, 20, -30]), rtol=1e-3
    )
    np.testing.assert_allclose(measured.profile_um[0], profile, rtol=1e-5)


def test_garway_heaths_sectors():
    degrees = (np.arange(720) + 0.5) / 2
    result = flat_result((100 + degrees[None]) / 4, (np.nan, 4, 15), pattern="circle")
    measured = octlayers.measure(result, garway_heath=True)
    middles = [65, 105, 180, 255, 295]
    np.testing.assert_allclose(measured.thickness_um[0, 1:6] - 100, middles, atol=0.3)
    assert measured.sectors[3] == "GH nasal" and "110° nasal" in " ".join(measured.notes)


def test_what_is_unknown_is_asked_for_or_said():
    result = analytic("OD").replace(
        laterality=None, spacing_um=(np.nan, 3.87, 11.3), first_bscan=None
    )
    with pytest.raises(InputError, match="B-scan spacing and the laterality"):
        octlayers.measure(result)
    assert (
        "inferior"
        in octlayers.measure(result, spacing_um=(123, None, None), laterality="OD").notes[-1]
    )


@pytest.mark.parametrize("eye", ["OD", "OS"])
def test_an_off_centre_fovea_and_the_nasal_side_are_found(eye):
    example = phantom(4, (15, 176, 192), eye)
    scan = example.scan.replace(array=example.scan.data[3:, :, 40:])
    result = octlayers.segment(scan)
    fovea = find_fovea(result)
    column = (example.boundaries[7, 3] - example.boundaries[7, 0]).argmin() - 40
    assert (fovea.bscan, fovea.column) == (pytest.approx(4, abs=0.2), pytest.approx(column, abs=2))
    assert fovea.nasal_side == (1 if eye == "OD" else -1)
    assert (
        "check the eye"
        in octlayers.measure(result, laterality="OS" if eye == "OD" else "OD").notes[0]
    )
