"""What the names and the pixels of a folder's pictures say of their order and their pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from studies import MODEL, pixels

import octlayers
from octlayers.batch import Study, run_batch
from octlayers.core.notes import Code, has
from octlayers.io.pictures import likeness, numbering
from octlayers.io.reader import list_series
from octlayers.training.phantom import phantom

TINY = np.random.default_rng(0).integers(0, 255, (12, 20, 30), np.uint8)


def save(folder, names, pictures):
    folder.mkdir(parents=True, exist_ok=True)
    for name, picture in zip(names, pictures, strict=False):
        Image.fromarray(picture).save(folder / f"{name}.png", compress_level=1)
    return folder


@pytest.fixture(scope="module")
def raster():
    return phantom(2, (49, 176, 192)).scan.data


@given(st.integers(2**20, 2**32 - 1), st.sampled_from(["", "visit_"]))
def test_hexadecimal_names_go_by_their_numbers(tmp_path, first, prefix):
    numbers = [(first + 0x1B5E0 * step) % 2**32 for step in range(12)]
    files = [tmp_path / f"{prefix}{number:05X}.tif" for number in numbers]
    assert numbering.in_hexadecimal_order(sorted(files)) == files


def test_a_folder_is_read_in_that_order(tmp_path):
    names = [f"{0x9E3F1A20 + 0x1B5E0 * step**2:X}" for step in range(12)]
    scan = octlayers.read(save(tmp_path, names, TINY))
    assert np.array_equal(scan.data, TINY) and not has(scan.notes, Code.PICTURES_MISSING)


@pytest.mark.parametrize("stride", [1, 10])
def test_missing_numbers_leave_a_gap_whenever_the_spacing_comes(tmp_path, small, stride):
    numbers = np.array([0, 1, 2, 5, 6])
    save(tmp_path, [f"eye7_{3 + stride * number:03}" for number in numbers], small.scan.data)
    scan = octlayers.read(tmp_path, (100, None, None))
    np.testing.assert_allclose(scan.positions_um, 100 * numbers, atol=1e-6)
    assert "2 B-scans are missing (after picture 3)" in scan.notes[-1]
    result = octlayers.segment(octlayers.read(tmp_path), MODEL, bscans=[0])
    result.save(tmp_path / "result.npz")
    later = octlayers.load_segmentation(tmp_path / "result.npz").restate((50, 4, 11))
    positions = later.restate((80, None, None)).fitted_geometry.positions_um
    np.testing.assert_allclose(positions, 80 * numbers, atol=1e-6)


@pytest.mark.parametrize(
    ("layout", "count"),
    [("scan_{0}_{1:02}", 2), ("{1}-s{0}", 2), ("2024010{0} {1}", 2), ("z{2:.2f}", 1), ("a{3}", 1)],
)
def test_a_counter_that_starts_again_starts_a_series(tmp_path, layout, count):
    names = [layout.format(n // 9 + 1, n % 9, n / 4, n) for n in range(18)]
    assert len(list_series(save(tmp_path, names, [*TINY, *TINY]))) == count
    assert np.array_equal(octlayers.read(tmp_path, series=0).data[:9], TINY[:9])


def test_radial_lines_are_known_by_their_middle(tmp_path, raster):
    reach = np.linspace(-0.98, 0.98, 192) / 2
    lines = []
    for angle in np.arange(6) * np.pi / 6:
        bscans, columns = 24 + 48 * reach * np.sin(angle), 95.5 + 191 * reach * np.cos(angle)
        lines.append(raster[bscans.round().astype(int), :, columns.round().astype(int)].T.copy())
    scan = octlayers.read(save(tmp_path, range(6), lines), (246, 3.87, 11.3))
    assert scan.geometry.layout == "radial" and "--pattern raster" in scan.notes[-1]
    told = octlayers.read(tmp_path, pattern="raster")
    assert told.geometry.layout == "raster" and not has(told.notes, Code.PICTURES_RADIAL)


def test_pictures_out_of_order_get_a_note_that_an_option_settles(tmp_path, raster):
    assert not any(likeness.doubts(one) for one in (raster[::2], raster[::-4]))
    save(tmp_path, range(25), [*raster[::4], *raster[2::4]])
    assert has(octlayers.read(tmp_path).notes, Code.PICTURES_DISORDERED)
    assert not has(octlayers.read(tmp_path, pattern="line").notes, Code.PICTURES_DISORDERED)


@pytest.mark.parametrize("name", ["duke/subject02", "miami/subject05"])
def test_real_rasters_raise_no_doubt(data, name):
    volume = np.load(data / f"{name}.npz")["volume"]
    assert not any(likeness.doubts(one) for one in (volume[::-1][:24], volume[1::4]))


def test_work_on_folders_that_were_misread_is_kept(tmp_path, monkeypatch):
    source, output = tmp_path / "in", tmp_path / "out"
    save(source / "gaps", [0, 1, 4], pixels(0))
    save(source / "hex", ["9E3F1A20", "9E4285E0", "9E4B1340"], pixels(1))
    with monkeypatch.context() as before:
        before.setattr(numbering, "slots", lambda files: None)
        before.setattr(numbering, "in_hexadecimal_order", lambda files: None)
        before.setattr("octlayers.batch.worker.__version__", "0.2.0")
        run_batch(source, output, MODEL, spacing_um=(100, 3.87, 11.3))
    study = Study(output)
    for row in study.worst_first():
        study.decide(row["key"], "accept")
    outcome = run_batch(source, output, MODEL, spacing_um=(100, 3.87, 11.3))
    assert {row["file"]: row["review"] for row in study.worst_first()}["gaps"] == "accept"
    kept = octlayers.load_segmentation(output / "results" / "gaps.npz")
    np.testing.assert_allclose(kept.fitted_geometry.positions_um, [0, 100, 400], atol=1e-6)
    assert any(text.startswith("hex: Your work is set aside") for text in outcome.warnings)
