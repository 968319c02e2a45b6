"""What Zeiss's names, Optovue's text, Topcon's layer names and E2E's preamble mean."""

import builders
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import octlayers
from octlayers import InputError
from octlayers.core.files import display_name

VOLUME = np.random.default_rng(0).integers(0, 255, (3, 32, 40), np.uint8)
TAIL = "_1-2-2020_9-0-0_OS_sn1_cube_z.img"
IDS = st.lists(
    st.sampled_from(["P77", "OD", "Caroline", "Cross", "cornea", "5 line", "20x20", "hidef"]),
    min_size=1,
    max_size=3,
).map(lambda words: "_".join([*words, "K9"]))


@given(IDS, st.sampled_from(["HD Radial", "HD Cross", "Macular_Cube_512x128", "New Kind"]))
def test_no_part_of_a_zeiss_id_is_shown(patient, kind):
    assert display_name(f"{patient}_{kind}{TAIL}") == f"…_{kind}{TAIL}"
    assert display_name("P77_HD Radial_OD.img") == "…_HD Radial_OD.img"


@given(IDS)
def test_a_zeiss_id_says_nothing_of_the_scan(tmp_path, patient):
    path = tmp_path / f"{patient}_Macular Cube 16x2{TAIL}"
    path.write_bytes(bytes(16 * 2 * 1024))
    scan = octlayers.read(path)
    assert scan.laterality == "OS" and scan.data.shape == (2, 1024, 16)


def test_zeiss_angiography(tmp_path):
    path = tmp_path / f"P77_Angiography 3x3 mm{TAIL}"
    with path.open("wb") as file:
        file.truncate(245 * 245 * 1024)
    assert octlayers.read(path).spacing_um == pytest.approx((3000 / 245, 2000 / 1024, 3000 / 245))
    causes = {
        ("cube_z", "FlowCube_z"): "blood flow",
        ("3x3", "6x6"): "cut off",
        ("3x3", "12x12"): "as pictures",
        ("Angiography 3x3 mm", "HD Radial"): "as pictures",
    }
    for change, cause in causes.items():
        other = path.with_name(path.name.replace(*change))
        other.write_bytes(bytes(1024))
        with pytest.raises(InputError, match=cause) as caught:
            octlayers.read(other)
        assert "P77" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16"])
def test_optovues_scale_in_any_locale(tmp_path, encoding):
    builders.optovue(tmp_path / "a.OCT", VOLUME, scaled=True)
    text = (tmp_path / "a.txt").read_text().replace(".", ",").replace("\n", "\r\n")
    text = text.replace(" ", "\xa0") if encoding == "utf-16" else text
    (tmp_path / "a.txt").write_bytes(f"Opérateur= X\r\n{text}".encode(encoding))
    assert octlayers.read(tmp_path / "a.OCT").spacing_um == pytest.approx(builders.SPACING)


def test_an_e2e_file_of_several_volumes(tmp_path):
    from oct_converter.readers import E2E

    path = tmp_path / "a.e2e"
    builders.e2e(path, VOLUME, ~VOLUME)
    plain = octlayers.read(path, series=1).data
    path.write_bytes(b"E2EMultipleVolumeFile".ljust(64, b"\0") + path.read_bytes())
    assert len(E2E(path).read_oct_volume()) == 2
    assert np.array_equal(octlayers.read(path, series=1).data, plain)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut off"):
        octlayers.read(path, series=1)


def test_topcons_layers_survive_eyepy(tmp_path):
    import eyepy

    # As OCT-Converter's FDA reader names them, and eyepy's import keeps them.
    names = {"ILM": "ILM", "RNFL_GCL": "RNFL-GCL", "MZ_EZ": "IS-OS", "IZ_RPE": "OS-RPE"}
    names["RETINA_4"] = "BM"
    builders.eyepy_volume(tmp_path / "a.eye", VOLUME)
    volume = eyepy.EyeVolume.load(tmp_path / "a.eye")
    for row, name in enumerate(names, 1):
        volume.add_layer_annotation(np.full((3, 40), float(row)), name=name)
    volume.save(tmp_path / "a.eye")
    found = octlayers.read(tmp_path / "a.eye").device_boundaries
    assert {name: rows[0, 0] for name, rows in found.items()} == {
        name: row for row, name in enumerate(names.values(), 1)
    }
