import csv

import builders
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.io import savemat

import octlayers
from octlayers import InputError
from octlayers.analysis.layers import label_image
from octlayers.core.errors import InputWarning
from octlayers.io import tables
from octlayers.io.export import label_volume
from octlayers.io.labels.no_retina import with_no_retina

PLAIN = "bscan,column,ILM,BM\n0,3,10.5,20\n1,4,11,\n"


@pytest.fixture
def scan(tmp_path):
    np.save(tmp_path / "eye.npy", np.zeros((2, 32, 16)))
    return tmp_path / "eye.npy"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        b"bscan,column,ILM,BM,remark\n0,3,10.5,20,checked\n1,4,11,,",
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ",")).encode(),
        ("Étude, by column\n\n" + PLAIN + ",,,\n").encode("cp1252"),
        b' B-scan , Column ,bm, ilm \r0,3.0,2e1,"10,5"\r1,4,NA,11',
        b"bscan,boundary,column,row\n0,BM,3,20\n0,ILM,3,10.5\n1,ILM,4,11\n",
    ],
)
def test_csv_as_spreadsheets_save_it(scan, content):
    scan.with_suffix(".csv").write_bytes(content)
    example = octlayers.read_labelled(scan)
    assert example.names == ("ILM", "BM") and np.isfinite(example.boundaries).sum() == 3
    assert example.boundaries[0, :, 3].tolist() == [10.5, 20] and example.boundaries[1, 0, 4] == 11


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN + "0,16,1,2", "line 4 has the column '16'"),
        (PLAIN + "0,5,ten,2", "line 4 has 'ten'"),
        (PLAIN + "0,5,10,5,20", "more cells"),
        (PLAIN + "0,3,12,20", "second, different row"),
        (PLAIN + "0,5,500,900", "not µm"),
        ("bscan,column,row\n0,1,2", "named boundary"),
        ("bscan,column,M\ufffdller\n0,1,2", "CSV UTF-8"),
        ("a,b\n1,2", "no header"),
        ("column,ILM\n1,2", "named bscan"),
    ],
)
def test_bad_csv_names_the_line(scan, text, cause):
    scan.with_suffix(".csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        octlayers.read_labelled(scan)


@given(
    st.text(st.characters(codec="utf-8", exclude_categories=["Cc", "Cf"]), min_size=1).map(
        str.strip
    )
    | st.sampled_from(["=1+1", "@a", "-b", "'c", '="d"'])
)
def test_text_stays_text_and_comes_back(tmp_path, text):
    tables.write_table(tmp_path / "a.csv", ["name", "value"], [[text, -1.5]])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        cell, number = list(csv.reader(file))[1]
    assert not cell.startswith(("=", "+", "-", "@")) and number == "-1.5"
    assert list(tables.read_table(tmp_path / "a.csv", lambda keys: "value" in keys, "")[1]) == [
        (2, [text, "-1.5"])
    ]


def test_dukes_matlab_layout(small, tmp_path):
    rows = np.delete(small.boundaries, 6, axis=1)
    rows[1] = np.nan
    layers = {f"manualLayers{grader}": rows.transpose(1, 2, 0) + grader for grader in (1, 2)}
    savemat(tmp_path / "Subject_01.mat", {"images": small.scan.data.transpose(1, 2, 0), **layers})
    example = octlayers.read_labelled(tmp_path / "Subject_01.mat")
    np.testing.assert_allclose(example.boundaries, rows, atol=1e-4)
    np.testing.assert_allclose(example.second, rows + 1, atol=1e-4)
    assert example.labelled.tolist() == [0, 2, 3, 4] and example.names[-1] == "BM"


def test_the_authors_coordinates(small, tmp_path):
    builders.authors_mat(tmp_path / "eye.mat", small.scan.data)
    for index in (1, 3):
        savemat(
            tmp_path / f"eye_{index}_coordinates.mat",
            {"interpolation": small.boundaries[index] + 1},
        )
    example = octlayers.read_labelled(tmp_path / "eye.mat")
    assert example.labelled.tolist() == [1, 3]
    np.testing.assert_allclose(example.boundaries[3], small.boundaries[3], atol=1e-4)


def test_the_devices_boundaries(small, tmp_path):
    example = octlayers.read_labelled(
        builders.build("eye.vol", tmp_path, small.scan.data), "device"
    )
    assert example.names == ("ILM", "BM") and example.boundaries[2, :, 7].tolist() == [12, 20]


def test_a_label_picture_with_its_own_values(small, result, tmp_path):
    labels = label_volume(result)[0]
    labels[np.arange(176)[:, None] >= result.boundaries[0, -1]] = 8
    Image.fromarray(np.array([9, 200, 30, 90, 60, 120, 250, 180, 5], np.uint8)[labels]).save(
        tmp_path / "mask.png"
    )
    np.save(tmp_path / "one.npy", small.scan.data[0])
    example = octlayers.read_labelled(tmp_path / "one.npy", tmp_path / "mask.png")
    np.testing.assert_allclose(example.boundaries[0], result.boundaries[0], atol=0.5)


def test_fluid_in_a_label_image_is_no_layer(small, tmp_path):
    labels = label_image(small.boundaries[2], 176)
    top, bottom = small.with_boundaries(["OPL-ONL", "IS-OS"]).boundaries[2].astype(int)
    for column in range(60, 90):
        labels[top[column] + 3 : bottom[column] - 3, column] = 20
    labels[bottom[120] - 3 : bottom[120] + 3, 120] = 20  # across a boundary
    np.save(tmp_path / "a.npy", small.scan.data[2])
    np.save(tmp_path / "a_labels.npy", labels)
    found = octlayers.read_labelled(tmp_path / "a.npy")
    assert found.names == small.names
    assert np.nanmax(np.abs(found.boundaries[0] - small.boundaries[2])) <= 0.5
    assert np.argwhere(np.isnan(found.boundaries[0])).tolist() == [[5, 120]]


def test_minus_one_is_a_gap_and_a_graders_number_no_boundary(small, tmp_path):
    np.save(tmp_path / "a.npy", small.scan.data[2])
    lines = [
        "column,ILM,mine,grader,visit",
        "0,-1,90,1,2024",
        "1,40,91,2,2024",
        "2,41,-9999,2,2024",
    ]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.warns(InputWarning, match="grader, visit"):
        found = octlayers.read_labelled(tmp_path / "a.npy")
    assert found.names == ("ILM", "mine")
    np.testing.assert_array_equal(found.boundaries[0, :, :3], [[np.nan, 40, 41], [90, 91, np.nan]])


def test_each_box_without_retina_is_used_or_named(small, tmp_path):
    lines = ["file,first_bscan,last_bscan,first_column,last_column", "Eye.NPZ,0,0,0,4"]
    lines += ["eye,1,1,0,4", "in\\eye.npz,3,2,4,0", "other.npz,4,4,0,4"]
    (tmp_path / "discs.csv").write_text("\n".join(lines))
    with pytest.warns(InputWarning, match="line 5"):
        (marked,) = with_no_retina([small], [tmp_path / "in" / "eye.npz"], tmp_path / "discs.csv")
    assert marked.no_retina.sum(axis=1).tolist() == [5, 5, 5, 5, 0]
