"""What a person set or corrected survives everything, and no number that depends on it is stale."""

import random
import warnings
from pathlib import Path

import numpy as np
import pytest

import octlayers
from octlayers.analysis.quality import volume_abnormality
from octlayers.cli import main
from octlayers.training.phantom import phantom

FIXTURES = Path(__file__).parents[1] / "fixtures"
SPACING = (1000, 3.87, 45.2)


@pytest.fixture(scope="module")
def pixels():
    return phantom(3, (5, 176, 128)).scan.data


@pytest.fixture
def file(pixels, tmp_path):
    np.savez(tmp_path / "scan.npz", volume=pixels, spacing_um=SPACING, laterality="OD")
    return tmp_path / "scan.npz"


@pytest.fixture(scope="module")
def circle(data):
    scan = octlayers.read(data / "spectralis" / "circle.vol")
    return scan, octlayers.segment(scan)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return octlayers.segment(*arguments, **options)


def segment_command(file, *options):
    output = file.with_name("result.npz")
    assert main(["segment", str(file), "-o", str(output), *options]) == 0
    return octlayers.load_segmentation(output)


def assert_same_numbers(result, fresh, rows=1e-3):
    np.testing.assert_allclose(result.boundaries, fresh.boundaries, atol=rows)
    np.testing.assert_allclose(result.expected_error_um, fresh.expected_error_um, rtol=1e-3)
    np.testing.assert_allclose(result.abnormality, fresh.abnormality, atol=0.05)
    one, other = octlayers.measure(result), octlayers.measure(fresh)
    np.testing.assert_allclose(one.thickness_um, other.thickness_um, atol=0.01)
    np.testing.assert_allclose(one.interval_um, other.interval_um, atol=0.01)
    assert (result.notes, one.notes) == (fresh.notes, other.notes)


@pytest.mark.parametrize("seed", range(4))
def test_edits_in_any_order_end_in_the_numbers_of_a_fresh_run(seed, file, tmp_path):
    chance, scan = random.Random(seed), octlayers.read(file)
    result, facts, points, fovea = octlayers.segment(scan), {}, [], None
    choices = {
        "spacing_um": [(900, 4.4, 40.0), (1100, 3.5, 52.0), (1000, 3.9, 45.0)],
        "laterality": ["OS", "OD"],
        "first_bscan": ["superior", "inferior"],
        "first_ascan": ["right", "left"],
    }
    steps = [*choices, *choices, "point", "point", "fovea", "save", "save", "segment", "segment"]
    for step in chance.sample(steps, len(steps)):
        if step in choices:
            facts[step] = chance.choice(choices[step])
            by_replace = step in ("spacing_um", "laterality") and chance.random() < 0.5
            result = (result.replace if by_replace else result.restate)(**{step: facts[step]})
        elif step == "point":
            where = (chance.randrange(5), chance.randrange(8), 30 + 50 * len(points))
            points.append((*where, float(result.boundaries[where]) + chance.choice([-2, 2])))
            result = octlayers.correct(scan, result, points[-1:])
        elif step == "fovea":
            result = result.restate(fovea=(fovea := (chance.uniform(1, 3), 60.0)))
        elif step == "save":
            result.save(tmp_path / "result.npz")
            result = octlayers.load_segmentation(tmp_path / "result.npz")
        else:
            result = quietly(scan, previous=result)
    told = octlayers.read(file, **facts)
    fresh = octlayers.correct(told, octlayers.segment(told), points).restate(fovea=fovea)
    assert result.facts == pytest.approx(fresh.facts) and result.fovea == fovea
    assert result.edits.corrections == fresh.edits.corrections
    assert_same_numbers(quietly(scan, previous=result), fresh)


@pytest.mark.parametrize("seed", range(3))
def test_restating_in_any_order_leaves_no_trace_of_the_way(seed, file):
    chance, scan = random.Random(seed), octlayers.read(file)
    first = octlayers.segment(scan)
    point = (2, 1, 40, float(first.boundaries[2, 1, 40]) + 3)
    last = {"spacing_um": (900, 4.4, 40.0), "laterality": "OS", "first_bscan": "superior"}
    detours = [{"spacing_um": (None, 3.0, None)}, {"spacing_um": (500, None, 60)}, "point"]
    result = first
    for step in chance.sample(detours, 3):
        is_point = step == "point"
        result = octlayers.correct(scan, result, [point]) if is_point else result.restate(**step)
    for name in chance.sample(list(last), 3):
        result = result.restate(**{name: last[name]})
    assert_same_numbers(result, octlayers.correct(scan, first.restate(**last), [point]))
    assert_same_numbers(octlayers.reset_bscan(scan, result, 2), first.restate(**last))


def test_segmenting_onto_a_result_keeps_what_was_set_by_hand(file, capsys):
    edited = segment_command(file).with_geometry((None, 4.4, None), "OS").with_sides("superior")
    edited.save(file.with_name("result.npz"))
    again = segment_command(file)
    assert (again.spacing_um, again.laterality) == ((1000, 4.4, 45.2), "OS")
    assert again.first_bscan == "superior" and again.segmented_at_um[0] == 4.4
    said = capsys.readouterr().err
    assert "eye stays OS" in said and "axial spacing stays 4.4" in said and "superior" in said


def test_options_are_kept_one_by_one_and_are_no_work_to_lose(file, pixels):
    segment_command(file, "--spacing", "nan", "4.4", "nan", "--laterality", "OS")
    again = segment_command(file, "--spacing", "900", "nan", "nan")
    assert (again.spacing_um, again.laterality) == ((900, 4.4, 45.2), "OS") and not again.edited
    np.savez(file, volume=pixels[::-1], spacing_um=SPACING, laterality="OD")
    assert segment_command(file).laterality == "OD"


def test_a_given_pattern_is_kept(file):
    segment_command(file, "--pattern", "line")
    assert segment_command(file).pattern == "line"


def test_an_option_overrules_what_was_set_by_hand_and_says_so(file, capsys):
    first = segment_command(file, "--laterality", "OD")
    first.with_geometry(laterality="OS").save(file.with_name("result.npz"))
    assert segment_command(file, "--laterality", "OD").laterality == "OD"
    assert "had been set to OS by hand" in capsys.readouterr().err


def test_a_mended_file_counts_where_nobody_said_otherwise(file, pixels):
    segment_command(file)
    np.savez(file, volume=pixels, spacing_um=SPACING, laterality="OS")
    assert segment_command(file).laterality == "OS"


def test_a_scan_that_is_used_again_does_not_undo_an_edit(pixels):
    scan = octlayers.Scan(pixels, SPACING, "OD")
    edited = octlayers.segment(scan).replace(laterality="OS")
    with pytest.warns(UserWarning, match="eye stays OS"):
        assert octlayers.segment(scan, previous=edited).edits.facts == {"laterality": "OS"}


def test_another_scan_does_not_replace_a_hand_set_eye(file, pixels, capsys):
    segment_command(file).with_geometry(laterality="OS").save(file.with_name("result.npz"))
    np.savez(file, volume=pixels[::-1], spacing_um=SPACING)
    assert main(["segment", str(file), "-o", str(file.with_name("result.npz"))]) == 2
    assert "a hand-set eye of another scan" in capsys.readouterr().err


def test_the_facts_of_a_result_of_format_2_are_kept():
    old = octlayers.load_segmentation(FIXTURES / "batch_v2/out/results/accepted.npz.npz")
    scan = octlayers.read(FIXTURES / "batch_v1/scans/accepted.npz")
    old = old.replace(laterality="OS").replace(as_read=None)
    with pytest.warns(UserWarning, match="eye stays OS"):
        assert octlayers.segment(scan, FIXTURES / "model_v1.npz", previous=old).laterality == "OS"


@pytest.mark.parametrize("way", ["with_spacing", "with_geometry", "replace"])
def test_a_circles_abnormality_follows_its_spacing(circle, way):
    scan, result = circle
    spacing = (scan.spacing_um[0], 0.6 * scan.spacing_um[1], scan.spacing_um[2])
    thin = getattr(result, way)(spacing_um=spacing)
    assert octlayers.measure(thin).norm.grades[-1] == "outside"
    assert volume_abnormality(result)[1] < 50 and volume_abnormality(thin)[1] > 95
    assert np.nanmean(thin.thickness_z) < np.nanmean(result.thickness_z) - 1
    back = thin.with_spacing(scan.spacing_um)
    assert (back.abnormality, back.edited) == (pytest.approx(result.abnormality), False)


def test_a_circle_that_its_norm_does_not_fit_has_no_abnormality(circle):
    scan, result = circle
    wide = result.with_geometry((None, None, 1.4 * scan.spacing_um[2]))
    assert np.isnan([*volume_abnormality(wide), *wide.abnormality]).all()


def test_a_circles_abnormality_follows_its_eye(circle):
    scan, result = circle
    other = "OS" if scan.laterality == "OD" else "OD"
    fresh = octlayers.segment(scan.replace(laterality=other))
    assert abs(fresh.abnormality - result.abnormality) > 0.5
    assert result.with_geometry(laterality=other).abnormality == pytest.approx(fresh.abnormality)


def test_a_lines_abnormality_follows_its_spacing(data):
    scan = octlayers.read(data / "miami" / "subject02.npz").select([4])
    result = octlayers.segment(scan)
    thick = result.with_geometry((None, 5.2, None))
    fresh = octlayers.segment(scan.replace(spacing_um=(None, 5.2, scan.spacing_um[2])))
    assert thick.abnormality > 2 * result.abnormality
    assert thick.abnormality == pytest.approx(fresh.abnormality, rel=0.2)


def test_without_its_model_a_result_drops_an_abnormality_that_no_longer_holds(result):
    orphan = result.replace(model_checksum="lost")
    near, far = (orphan.with_geometry((None, size, None)) for size in (3.9, 5.0))
    np.testing.assert_array_equal(near.abnormality, result.abnormality)
    assert np.isnan(far.abnormality).all() and any("not at hand" in note for note in far.notes)
