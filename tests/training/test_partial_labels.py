from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import octlayers
from octlayers import InputError, LabelledScan
from octlayers.cli import main
from octlayers.core.errors import InputWarning
from octlayers.core.lesions import Lesion
from octlayers.training import folds, lesion_scores
from octlayers.training.curves import join_points
from octlayers.training.lesion_limits import lesion_limits, lesion_rows
from octlayers.training.phantom import phantom, save_labelled

NAMES = ("ILM", "IS-OS", "OS-RPE", "BM")


@pytest.fixture(scope="module")
def eyes():
    return [phantom(seed, (3, 176, 192)) for seed in range(20, 24)]


@pytest.fixture
def mask():
    """A cyst over fluid on the left, and a detachment on the right."""
    mask = np.zeros((100, 60), np.uint8)
    mask[20:30, :25], mask[50:60, :25] = Lesion.CYST, Lesion.SUBRETINAL_FLUID
    mask[60:80, 40:] = Lesion.DETACHMENT
    return mask


def test_eyes_that_each_lack_a_boundary_all_count(eyes):
    parts = (["ILM", "IS-OS"], ["IS-OS", "BM"], ["ILM", "BM"])
    examples = [eye.with_boundaries(names) for eye, names in zip(eyes, parts, strict=False)]
    model = octlayers.train([*examples, LabelledScan.without_points(eyes[3].scan)])
    assert model.names == ("ILM", "IS-OS", "BM")
    assert (model.card["eyes"], model.card["bscans"], model.card["unused_scans"]) == (3, 9, 1)
    assert model.card["bscans_per_boundary"] == {"ILM": 6, "IS-OS": 6, "BM": 6}
    assert max(octlayers.evaluate(eyes[3:], model).unsigned_um) < 4


def test_a_point_every_tenth_column_trains_a_calibrated_model(eyes):
    examples = [eye.with_boundaries(["ILM", "BM"]) for eye in eyes[:2]]
    tenth = np.arange(192) % 10 == 3
    sparse = [replace(one, boundaries=np.where(tenth, one.boundaries, np.nan)) for one in examples]
    model = octlayers.train(sparse, folds=2)
    assert model.calibration is not None and octlayers.evaluate(eyes[3:], model).error_um < 3


def test_near_points_are_joined_and_far_ones_stand_alone():
    curve = np.full((1, 40), np.nan)
    curve[0, [2, 6, 30]] = 10, 18, 5
    (joined,) = join_points(curve, longest=10, reach=1)
    assert joined[2:7].tolist() == [10, 12, 14, 16, 18] and joined[30] == 5
    assert np.flatnonzero(np.isfinite(joined)).tolist() == [2, 3, 4, 5, 6, 29, 30, 31]


def test_evaluating_scores_each_boundary_wherever_it_is_labelled(eyes):
    top, bottom = eyes[0].with_boundaries(["ILM"]), eyes[1].with_boundaries(["BM"])
    both = octlayers.evaluate([top, bottom], "gaussian")
    apart = [octlayers.evaluate([one], "gaussian").error_um for one in (top, bottom)]
    assert both.names == ("ILM", "BM") and both.unsigned_um == pytest.approx(apart)


def test_boundaries_are_merged_in_order_or_the_doubt_is_named(eyes):
    def merged(*lists):
        one = eyes[0].with_boundaries(["ILM", "BM"])
        return folds.aligned([replace(one, names=names) for names in lists])[0].names

    assert merged(("IS-OS", "BM"), ("ILM", "BM")) == ("ILM", "IS-OS", "BM")
    assert merged(("ILM", "mine"), ("mine", "BM")) == ("ILM", "mine", "BM")
    with pytest.raises(InputError, match="above or below"):
        merged(("ILM", "mine"), ("ILM", "BM"))
    with pytest.raises(InputError, match="disagree on the order"):
        merged(("ILM", "mine"), ("mine", "ILM"), ("ILM", "BM"))


def test_outlines_fix_the_bases_and_limit_the_rest(mask):
    rows = lesion_rows(mask, NAMES)
    assert (rows[2, 10], rows[3, 50]) == (59.5, 79.5) and np.isfinite(rows).sum() == 25 + 20
    least, greatest = lesion_limits(mask, NAMES)
    np.testing.assert_array_equal(greatest[:, 10], [19.5, 49.5, np.nan, np.nan])
    np.testing.assert_array_equal(least[:, 10], [np.nan, 29.5, 59.5, 59.5])
    np.testing.assert_array_equal(greatest[:, 50], [58.5, 58.5, 58.5, np.nan])
    assert np.isnan(least[:, 30]).all()


def test_lesion_scores_by_hand(mask):
    boundaries = np.repeat([[5.0], [57], [62], [77.5]], 60, axis=1)
    boundaries[:, 55:] = np.nan
    scores = lesion_scores.lesion_scores(mask, NAMES, boundaries, 4)
    assert scores == pytest.approx(
        {
            lesion_scores.BM_UNDER_DETACHMENTS: 4 * (15 * 2 + 5 * 25) / 20,
            lesion_scores.IN_PLACE[Lesion.DETACHMENT]: 15 / 20,
            lesion_scores.IN_PLACE[Lesion.CYST]: 1,
            lesion_scores.IN_PLACE[Lesion.SUBRETINAL_FLUID]: 0.5,
            lesion_scores.LEFT_BLANK: 5 / 45,
        }
    )


def test_a_mask_beside_a_picture_is_enough_to_evaluate(eyes, tmp_path, capsys):
    base = np.rint(eyes[0].boundaries[1, -1])
    rows = np.arange(176)[:, None]
    mask = ((rows < base) & (rows >= base - 12)).astype(np.uint8) * Lesion.DETACHMENT
    Image.fromarray(eyes[0].scan.data[1]).save(tmp_path / "a.png")
    Image.fromarray(mask.astype(np.uint8)).save(tmp_path / "a_mask.png")
    spacing = ["--spacing", "nan", "3.87", "32.8"]
    assert main(["evaluate", str(tmp_path / "a.png"), *spacing, "-o", str(tmp_path / "e.csv")]) == 0
    title, value = capsys.readouterr().out.splitlines()[0].split(": ")
    assert title == lesion_scores.BM_UNDER_DETACHMENTS and float(value) < 8
    assert title in (tmp_path / "e.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("values", "cause"), [((0, 255), "may hold only"), ((1, 2), "like layers")]
)
def test_other_masks_are_not_taken_for_lesions(eyes, tmp_path, values, cause):
    image = np.zeros((3, 176, 192), np.uint8)
    image[:, 50:60], image[:, 60:70] = values
    np.save(tmp_path / "a.npy", eyes[0].scan.data)
    np.save(tmp_path / "a_mask.npy", image)
    with pytest.raises(InputError, match=cause):
        octlayers.read_labelled(tmp_path / "a.npy")
    save_labelled(eyes[0], tmp_path / "a.npz")
    with pytest.warns(InputWarning, match=cause):
        assert octlayers.read_labelled(tmp_path / "a.npz").lesions is None


def test_scans_with_the_same_patient_in_their_names_are_one_eye(eyes, tmp_path, capsys):
    paths = [str(tmp_path / f"{name}.npz") for name in ("a-1-x", "b-1-y", "c-2-x", "d-3-x")]
    for eye, path in zip(eyes, paths, strict=True):
        save_labelled(eye.with_boundaries(["ILM"]), path)
    model = str(tmp_path / "model.npz")
    command = ["train", *paths[:3], "--unlabelled", paths[3], "-o", model]
    assert main([*command, "--eye-in-name=-[0-9]+-"]) == 0
    assert octlayers.load_model(model).card["eyes"] == 2
    assert "1 of the scans have no labelled boundary" in capsys.readouterr().err
    assert main([*command, "--eye-in-name=("]) == main([*command, "--eye-in-name=z9"]) == 2


def test_errors_without_a_spacing_say_what_they_assume(eyes):
    bare = replace(eyes[0], scan=octlayers.Scan(eyes[0].scan.data))
    with pytest.warns(InputWarning, match="assume 3.87 µm"):
        assert octlayers.evaluate([bare], "gaussian").error_um < 5
