import io
import struct
import subprocess
import sys
import zipfile
import zlib

import builders
import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import octlayers
from octlayers import InputError
from octlayers.core.files import check_size

VOLUME = np.random.default_rng(0).integers(0, 255, (3, 32, 40), np.uint8)
FILES = [name for name in builders.FORMATS if "." in name]
HUGE = 2**15


def test_limits_leave_room_for_real_scans():
    check_size((1024, 1024, 1024), 8)
    with pytest.raises(InputError, match="limit"):
        check_size((2048, 2048, 2048), 1)


@pytest.mark.parametrize("damage", ["missing", "empty", "head", "half", "most", "mislabelled"])
@pytest.mark.parametrize("name", [*FILES, "one.png", "one.jpg", "one.bmp", "Cube 40x3.img"])
def test_damaged_files_are_named(tmp_path, name, damage):
    path = builders.build(name, tmp_path, VOLUME) if name in FILES else tmp_path / name
    if name.startswith("one"):
        builders.picture(VOLUME[0], "L").save(path)
    content = path.read_bytes() if path.exists() else bytes(40 * 3 * 1024)
    keep = {"empty": 0, "head": 30, "half": len(content) // 2, "most": len(content) * 8 // 10}
    path.write_bytes(
        content[: keep[damage]] if damage in keep else b"%PDF-1.4 something else " * 99
    )
    if damage == "missing":
        path.unlink()
    with pytest.raises(InputError) as caught:
        octlayers.read(path)
    message = str(caught.value)
    assert name in message and "\n" not in message and builders.PATIENT not in message


@settings(max_examples=300)
@given(
    st.sampled_from(
        [
            "eye.vol",
            "EYE.E2E",
            "export.xml",
            "eye.NPY",
            "eye.npz",
            "eye.dcm",
            "eye.fds",
            "bioptigen.OCT",
            "eye.nii",
            "eye.mha",
            "eye.nrrd",
            "eye.avi",
            "imagej.tif",
        ]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 400) | st.integers(2048, 2130), st.sampled_from([0, 1, 127, 128, 255])
        ),
        max_size=4,
    ),
)
def test_changed_headers_give_a_scan_or_a_clear_error(tmp_path, name, changes):
    path = builders.build(name, tmp_path, VOLUME)
    content = bytearray(path.read_bytes())
    for place, value in changes:
        content[place % len(content)] = value
    path.write_bytes(content)
    try:
        assert octlayers.read(path).data.size <= 8 * len(content) * 3
    except InputError as error:
        assert name in str(error) or ".tif" in str(error)


def patch(path, place, layout, *values):
    content = bytearray(path.read_bytes())
    struct.pack_into(
        layout,
        content,
        place if isinstance(place, int) else content.index(place) + len(place),
        *values,
    )
    path.write_bytes(content)


def hostile_files(folder):
    """Headers that claim terabytes, or gigabytes that are not there, and pickles."""
    for size in (HUGE, 1500):
        own = folder / str(size)
        own.mkdir()
        patch(builders.build("eye.vol", own, VOLUME), 12, "<3i", size, size, size)
        patch(builders.build("eye.nii", own, VOLUME), 42, "<3h", *[size - 1] * 3)
        patch(
            builders.build("EYE.E2E", own, VOLUME),
            struct.pack("<I", 35652097),
            "<3I",
            size**2,
            size,
            size,
        )
        builders.dicom(own / "a.dcm", VOLUME, Rows=size, Columns=size, NumberOfFrames=size)
        for name in ("a.mha", "a.nrrd", "packed.mha", "packed.nrrd"):
            builders.itk(own / name, VOLUME, compress="packed" in name)
            claim = b"%d %d %d" % (size, size, size)
            (own / name).write_bytes((own / name).read_bytes().replace(b"40 32 3", claim))
        builders.video(own / "a.avi", VOLUME)
        patch(own / "a.avi", b"vids", "<28xI", size**2)
        builders.topcon(own / "a.fds", VOLUME)
        patch(
            own / "a.fds", b"@IMG_SCAN_03", "<IB4I", 22 + 2 * VOLUME.size, 2, size, size, 16, size
        )
        builders.bioptigen(own / "a.oct", VOLUME)
        for field in (b"FRAMECOUNT", b"LINECOUNT", b"LINELENGTH"):
            patch(own / "a.oct", field, "<2I", 4, size)
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, {"descr": "<f4", "fortran_order": False, "shape": (size,) * 3}
        )
        (own / "a.npy").write_bytes(header.getvalue())
        with zipfile.ZipFile(own / "a.npz", "w") as archive:
            archive.writestr("volume.npy", header.getvalue())
        with zipfile.ZipFile(own / "a.eye", "w") as archive:
            archive.writestr("raw_volume.npy", header.getvalue())
        savemat(own / "a.mat", {"images": VOLUME.T})
        patch(own / "a.mat", 160, "<3i", size, size, size)
        with h5py.File(own / "b.mat", "w") as file:
            file.create_dataset("images", (size,) * 3, "f4", chunks=(8, 8, 8))
        builders.imagej(own / "a.tif", VOLUME)
        with tifffile.TiffFile(own / "a.tif", mode="r+b") as tiff:
            for tag in ("ImageWidth", "ImageLength"):
                tiff.pages.first.tags[tag].overwrite(size * 64)
        builders.picture(VOLUME[0], "L").save(own / "a.png")
        chunk = b"IHDR" + struct.pack(">2I5B", size * 64, size * 64, 8, 0, 0, 0, 0)
        patch(own / "a.png", 12, ">17sI", chunk, zlib.crc32(chunk))

    class Trap:
        def __reduce__(self):
            return open, (str(folder / "trap sprung"), "w")

    np.save(folder / "pickle.npy", np.array([Trap()]))
    np.savez(folder / "pickle.npz", volume=np.array([Trap()]))
    return [path for path in folder.rglob("*") if path.is_file()]


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import octlayers
for path in sys.argv[1:]:
    try:
        print("accepted", octlayers.read(path))
    except octlayers.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_huge_claims_and_pickles_are_refused_before_allocating(tmp_path):
    paths = hostile_files(tmp_path)
    messages = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True)
    for path, message in zip(paths, messages.splitlines(), strict=True):
        assert any(cause in message for cause in ("limit", "cut off", "pickled", "far larger")), (
            path
        )
    for load in (octlayers.load_model, octlayers.load_segmentation):
        with pytest.raises(InputError):
            load(tmp_path / "pickle.npz")
    assert not (tmp_path / "trap sprung").exists()


def test_wrong_content_is_explained(tmp_path):
    np.save(tmp_path / "flat.npy", np.zeros(100))
    np.savez(tmp_path / "two.npz", a=VOLUME, b=VOLUME)
    (tmp_path / "nothing").mkdir()
    (tmp_path / "a.doc").write_text("x")
    export = builders.build("export.xml", tmp_path, VOLUME)
    export.with_name("8F.tif").unlink()
    causes = {
        "flat.npy": "dimensions",
        "two.npz": "named volume",
        "nothing": "no B-scan",
        "a.doc": "extension",
        export: "2 of its 3",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            octlayers.read(tmp_path / name)


def test_scrambled_zeiss_dicom_is_named(tmp_path):
    import pydicom
    from pydicom.encaps import encapsulate

    builders.dicom(tmp_path / "a.dcm", VOLUME, Manufacturer="Carl Zeiss Meditec")
    dataset = pydicom.dcmread(tmp_path / "a.dcm")
    dataset.file_meta.TransferSyntaxUID, dataset.PixelData = (
        pydicom.uid.JPEG2000,
        encapsulate([b"scrambled!"] * 3),
    )
    dataset.save_as(tmp_path / "a.dcm")
    with pytest.raises(InputError, match="Zeiss scrambles"):
        octlayers.read(tmp_path / "a.dcm")
