"""What the page says and where it draws it. Laying it out is quick; only printing is slow."""

from pathlib import Path

import lopsided
import numpy as np
import pytest
from circles import AXIAL, circle
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text

import octlayers
from octlayers.analysis import profiles, quality
from octlayers.figures import circle_plots, lettering, plots, wording
from octlayers.figures.page import layout, page_content, sheet


def drawn(result, scan=None, title=None, **choices):
    with plots.styled(sheet.STYLE):
        return layout.draw_page(page_content.gather(result, scan, **choices), title)


def words(*figures):
    return " ".join(text.get_text() for figure in figures for text in figure.findobj(Text))


def lopsided_eye(starts, ends):
    geometry = octlayers.Geometry.of_lines(starts, ends, 150)
    x, y = np.moveaxis(geometry.points_um(), 2, 0)
    pixels = np.zeros((len(starts), 112, 150), np.uint8)
    scan = octlayers.Scan(pixels, (None, 3.87, None), "OS", geometry=geometry)
    return lopsided.layers(scan, lopsided.thickness(-x, y))


@pytest.mark.parametrize(("eye", "temporal_x"), [("OD", -1), ("OS", 1), (None, -1)])
def test_a_defect_is_red_in_its_sector_on_the_eyes_temporal_side(eye, temporal_x):
    (figure,) = drawn(circle((278, 308), laterality=eye)[1])
    shapes = {shape.get_gid(): shape for shape in figure.findobj(lambda one: one.get_gid())}
    red = circle_plots.LOOKS["outside"].fill
    assert [name for name, one in shapes.items() if to_hex(one.get_facecolor()) == red] == [
        "temporal inferior"
    ]
    wedge = shapes["temporal inferior"]
    middle = np.radians(wedge.theta1 + wedge.theta2) / 2
    assert np.sign([np.cos(middle), np.sin(middle)]).tolist() == [temporal_x, -1]
    (label,) = [text for text in wedge.axes.texts if text.get_text().startswith("TI")]
    assert label.get_text().endswith("outside") and label.get_position()[0] * temporal_x > 0
    assert "outside normal limits in: inferior, temporal inferior." in words(figure)
    assert "A local defect at 278–308°" in words(figure)


def test_a_thick_rnfl_raises_no_alarm_and_only_the_rnfl_has_a_norm():
    result = circle(thickness_um=160)[1]
    assert "within normal limits in every sector" in words(*drawn(result))
    other = words(*drawn(result, layer="total"))
    assert "total round the disc" in other and "borderline" not in other
    without = words(*drawn(circle(norm=None)[1]))
    assert "has no norm" in without and "within" not in without


def test_the_grades_differ_in_grey():
    looks = [circle_plots.LOOKS[grade] for grade in ("outside", "within", "borderline")]
    greys = [np.dot(to_rgb(look.fill), (0.3, 0.59, 0.11)) for look in looks]
    assert np.diff(greys).min() > 0.2 and len({look.hatch for look in looks}) == 3


def test_a_profiles_interval_follows_its_thickness_round_the_circle():
    result = circle((60, 90))[1]
    result = result.replace(geometry=result.fitted_geometry.replace(ascan_side="stated"))
    result.std[0, :, 60:90] = 3
    for eye in ("OD", "OS"):
        turned = result.replace(laterality=eye)
        profile = profiles.round_circle(turned, octlayers.measure(turned), "RNFL")
        rows = np.where(profile.thickness_um < 50, 3, 1)  # a correlation of 0.5 leaves one std
        np.testing.assert_allclose(profile.interval_um, 1.96 * AXIAL * rows, rtol=1e-5)


@pytest.mark.parametrize("pattern", ["downwards", "oblique", "radial"])
def test_the_map_lies_as_on_the_fundus(pattern):
    if pattern == "radial":
        angles = np.linspace(0, np.pi, 12, endpoint=False)
        ends = 3200 * np.column_stack([np.cos(angles), np.sin(angles)])
        result = lopsided_eye(-ends, ends)
    else:
        turn = np.exp(1j * np.radians(-90 if pattern == "downwards" else 150))
        starts, ends = ((x + 1j * np.linspace(-3e3, 3e3, 25)) * turn for x in (-3e3, 3e3))
        result = lopsided_eye(*(np.column_stack([z.real, z.imag]) for z in (starts, ends)))
    axes = drawn(result)[0].axes[0]
    (image,), scale = axes.images, layout.fundus.chart(result, "total thickness", ()).scale
    assert axes.get_xlim()[0] < axes.get_xlim()[1] and axes.get_ylim()[0] < axes.get_ylim()[1]
    for x, y in ((-1500, 1200), (1800, 300), (200, -1700)):
        column, row = (image.get_transform() - axes.transData).inverted().transform((x, y))
        shown = image.get_array()[round(row), round(column), :3] / 255
        np.testing.assert_allclose(shown, scale.colours(lopsided.thickness(-x, y))[:3], atol=0.04)
    sides = {text.get_text(): text.get_position() for text in axes.texts}
    assert sides["N"][0] < sides["T"][0] and sides["I"][1] < sides["S"][1]


def test_the_central_and_the_worst_bscan(result):
    def shown(errors, **changes):
        errors = np.array(errors, np.float32)
        changed = result.replace(expected_error_um=errors, fovea=(1.2, 90), **changes)
        return [one.title for one in page_content.gather(changed, None).bscans]

    assert shown([1, 2, 3, 9, 4]) == [
        "B-scan 1, central: expected error 2.0 µm",
        "B-scan 3, least sure: expected error 9.0 µm",
    ]
    assert shown([1, 9, 3, 2, 4])[1] == "B-scan 4, next least sure: expected error 4.0 µm"
    blank = np.where(np.arange(5)[:, None, None] == 4, np.nan, result.boundaries)
    assert shown([1, 2, 3, 4, np.nan], boundaries=blank)[1] == "B-scan 4, least sure: no retina"
    assert shown([1, 2, 3, 4, 5], segmented=np.arange(5) == 3) == [
        "B-scan 3: expected error 4.0 µm"
    ]


def test_the_page_holds_the_numbers_and_what_they_rest_on(small, result):
    text, measured = words(*drawn(result, small.scan)), octlayers.measure(result)
    for mean, half in zip(measured.thickness_um.flat, measured.interval_um.flat, strict=True):
        assert f"{mean:.1f} ±{half:.1f}" in text
    facts = (result.model_name, result.model_checksum[:12], f"octlayers {result.version}")
    for fact in (*facts, f"{result.volume_error_um:.1f} µm", "not diagnosis", *result.names):
        assert fact in text
    assert "images are missing" not in text


def test_what_is_missing_is_said(small, result):
    unknown = ("boundaries", "std", "expected_error_um", "abnormality", "abnormality_percentile")
    nothing = dict.fromkeys(unknown, np.nan)
    (blank,) = drawn(result.with_bscans(dict.fromkeys(range(5), nothing)), small.scan)
    assert "No retina was found" in words(blank) and "Not ranked" in words(blank)
    assert "nan" not in words(blank).lower().split()
    partly = result.with_bscans({0: nothing | {"segmented": False}}).replace(laterality=None)
    text = words(*drawn(partly))
    for note in ("Only 4 of the 5 B-scans", "needs the laterality", "images are missing"):
        assert note in text


def test_a_result_of_the_first_release():
    old = octlayers.load_segmentation(Path(__file__).parents[1] / "fixtures" / "result_v1.npz")
    text = words(*drawn(old))
    assert (
        f"{octlayers.measure(old).thickness_um[-1, 0]:.1f}" in text and "by hand: 1 point." in text
    )


def test_only_the_retinas_panel_is_drawn():
    scan, result = circle()
    framed = result.replace(settings={"view": {"panel": (10, 110, 100, 300)}})
    (image,) = drawn(framed, scan)[0].axes[-1].images
    assert image.get_array().shape[:2] == (100, 200)


@pytest.mark.parametrize(("count", "pages"), [(20, 1), (150, 3)])
def test_no_note_is_lost_and_all_stays_within_letter_paper(count, pages):
    notes = tuple(f"Note {number}." for number in range(count))
    figures = drawn(circle()[1].replace(notes=notes), title="Very long. " * 30)
    text = words(*figures)
    assert len(figures) == pages and all(note in text for note in notes)
    heights = [one.get_position()[1] for figure in figures for one in figure.texts]
    assert min(heights) > 297 - 279.4 + 4 and max(heights) < 279.4 - 4


def test_a_pasted_title_is_printed_whole_and_a_blank_one_leaves_room_to_write():
    result, title = circle()[1], "Glaucoma study, site 12, subject 0345, right eye, month 18"
    assert title in words(*drawn(result, title=f"\ufeff{title}\x07\r\n"))
    assert "Study code" in words(*drawn(result, title=" \u200b"))


def test_lines_fit_their_room():
    lines = lettering.wrapped(f"some words {'W' * 40} Граница", 12)
    assert max(map(lettering.width_em, lines)) <= 12 and "".join(lines).count("W") == 40
    assert lettering.width_em("mm") == pytest.approx(2 * 0.974, rel=0.02)  # DejaVu's own advance


def test_a_volumes_words_fit_the_way_it_is_scored(result):
    lesion = result.replace(
        abnormality=np.float32([1, 1, 9, 1, 1]),
        abnormality_percentile=np.float32([20, 20, 99, 20, 20]),
    )
    new, old = (lesion.replace(settings={"scores_lesions": does}) for does in (True, False))
    assert wording.abnormality(new) == (  # 0.99 to the power of its five B-scans
        "In the worst region, the thicknesses are more unusual than in 95% of healthy scans."
    )
    assert wording.abnormality(old).startswith("In a typical B-scan, the thicknesses are no more")
    text = words(*drawn(new))
    assert "Percentile 95" in text and "Abnormality score: 9.00." in text
    assert f"Shape term: {quality.shape_term(result):.2f}." in text
    corrected = new.replace(corrections=np.array([[0, 0, 50, 30.0]]))
    assert "Shape term before corrections" in wording.scores(corrected)


def test_an_elevated_rpe_gets_a_map_and_a_flat_one_a_sentence(result):
    flat = result.replace(boundaries=result.boundaries.copy(), fovea=(2, 90))
    top, bottom = (result.names.index(name) for name in ("OS-RPE", "BM"))
    flat.boundaries[:, bottom] = flat.boundaries[:, top] + 34 / result.spacing_um[1]
    lifted = flat.replace(boundaries=flat.boundaries.copy())
    lifted.boundaries[2, bottom, 80:100] += 80 / result.spacing_um[1]
    (without,), (figure,) = drawn(flat), drawn(lifted)
    assert "nowhere elevated" in words(without) and "volume, mm³" not in words(without)
    found = octlayers.measure(lifted).elevation
    assert f"up to 80 µm, over {found.area_mm2:.2f} mm²" in words(figure)
    assert "volume, mm³" in words(figure) and len(figure.axes) == len(without.axes) + 2
    assert [wording.size(area, 2) for area in (0, 0.004, np.nan)] == ["0.00", "<0.01", "–"]


def test_a_percentile_in_words():
    thin = circle()[1].with_bscans({0: {"abnormality": 4, "abnormality_percentile": 99.5}})
    assert "more thinning than in nearly all healthy eyes" in wording.abnormality(thin)
    assert wording.bscan_abnormality(thin, 0) == "thin RNFL"
    wider = thin.with_geometry((None, None, 1.3 * thin.spacing_um[2]))
    assert wording.abnormality(wider) == wording.bscan_abnormality(wider, 0) == ""
    assert list(map(wording.percentile_text, (0.9, 4.9, 99.5, np.nan))) == ["<1", "4", ">99", ""]
