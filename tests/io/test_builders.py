"""Other people's readers must agree with the builders, which is what makes those worth trusting."""

from types import SimpleNamespace

import builders
import numpy as np
import pytest

VOLUME = np.random.default_rng(0).integers(1, 255, (3, 32, 40), np.uint8)


@pytest.fixture
def converter(monkeypatch):
    """OCT-Converter's readers. Its OpenCV changes Qt's settings, which must not last."""
    import os

    monkeypatch.setattr(os, "environ", dict(os.environ))
    readers = pytest.importorskip("oct_converter.readers", reason="oct-converter is not installed")
    numpy = SimpleNamespace(**vars(np) | {"fromstring": np.frombuffer})  # gone from NumPy 2.3
    for module in (readers.fda, readers.fds):
        monkeypatch.setattr(module, "np", numpy)
    return readers


def test_eyepy_reads_the_vol(tmp_path):
    from eyepy.io.he.vol_reader import HeVolReader

    builders.vol(tmp_path / "a.vol", VOLUME)
    content = (tmp_path / "a.vol").read_bytes().replace("é".encode(), b"\0\0", 1)
    (tmp_path / "a.vol").write_bytes(content)  # eyepy takes names to be ASCII
    theirs = HeVolReader(tmp_path / "a.vol").parsed_file
    assert (theirs.distance, theirs.scale_x) == pytest.approx((0.123, 0.0113))
    assert theirs.bscans[0].start_y > theirs.bscans[2].start_y and theirs.scan_position == "OS"
    np.testing.assert_allclose(theirs.bscans[2].data ** 0.25 * 255, VOLUME[2], atol=0.01)


def test_eyepy_reads_the_e2e(tmp_path):
    from eyepy.io.he.e2e_reader import HeE2eReader

    ends = [*builders.star(2, 4000), *builders.circles(3500)]
    builders.e2e_file(tmp_path / "a.e2e", builders.e2e_series(4, VOLUME, ends, circles_from=2))
    with HeE2eReader(tmp_path / "a.e2e") as reader:
        line, _, circle = reader.series[0].slices.values()
        first, last = line.get_meta(), circle.get_meta()
        assert (first["scan_pattern"], last["scan_pattern"], last["n_bscans"]) == (1, 2, 3)
        assert last["start_pos"] == last["end_pos"] and first["scale_y"] == pytest.approx(0.00387)
        assert circle.get_layers()[0].tolist() == [12] * 40
        # eyepy reverses the fraction's bits, so only the exponents can agree.
        ratios = circle.get_bscan() / (VOLUME[2] / 255) ** 4
        assert ratios.min() > 0.5 and ratios.max() < 2


def test_the_converter_reads_topcon_files(converter, tmp_path):
    rows = np.arange(3)[:, None] + np.full(40, 10)
    builders.topcon(tmp_path / "a.fda", VOLUME, contours={"RETINA_1": rows, "RETINA_4": rows + 5})
    theirs = converter.FDA(tmp_path / "a.fda").read_oct_volume()
    np.testing.assert_array_equal(theirs.volume, VOLUME)
    np.testing.assert_array_equal(theirs.contours["RETINA_1"], rows)
    assert theirs.laterality == "L"
    assert theirs.pixel_spacing == pytest.approx([0.0113, 0.123, 0.00387])
    builders.topcon(tmp_path / "a.fds", VOLUME)
    theirs = converter.FDS(tmp_path / "a.fds").read_oct_volume()
    np.testing.assert_array_equal(np.array(theirs.volume) // 257, VOLUME)


def test_the_converter_reads_both_kinds_of_oct(converter, tmp_path):
    builders.bioptigen(tmp_path / "a.OCT", VOLUME)
    (theirs,) = converter.BOCT(tmp_path / "a.OCT").read_oct_volume()
    np.testing.assert_array_equal(theirs.volume.swapaxes(1, 2), VOLUME)
    builders.optovue(tmp_path / "b.OCT", VOLUME)
    (theirs,) = converter.POCT(tmp_path / "b.OCT").read_oct_volume()
    np.testing.assert_array_equal(theirs.volume, VOLUME)
