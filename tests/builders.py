"""Write a volume (B-scans, rows, columns) of uint8 in each format that we read."""

import struct

import h5py
import nibabel
import numpy as np
import tifffile
from PIL import Image
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid
from scipy.io import savemat

SPACING = (123.0, 3.87, 11.3)
PATIENT = "TEST-PATIENT-0001"
STEP, AXIAL, LATERAL = (size / 1000 for size in SPACING)


def vol(path, volume, pattern=3, places=None):
    count, rows, columns = volume.shape
    length = 256 + 8 * columns
    header = struct.pack(
        "<12s3i3d2i28x4s8x2i",
        b"HSF-OCT-103",
        columns,
        count,
        rows,
        LATERAL,
        STEP,
        AXIAL,
        4,
        4,
        b"OS",
        pattern,
        length,
    )
    parts = [(header + bytes(36) + f"{PATIENT}é".encode()).ljust(2048, b"\0"), bytes(range(16))]
    for index, bscan in enumerate(volume):
        y = 7 - (places[index] if places else index * STEP)
        parts.append(
            struct.pack(
                "<12si4d2i", b"HSF-BS-103", length, 0, y, columns * LATERAL, y, 2, 256
            ).ljust(256, b"\0")
        )
        parts.append(
            np.array([[10 + index] * columns, [3.4e38] + [20] * (columns - 1)], "<f4").tobytes()
        )
        parts.append(((bscan / 255) ** 4).astype("<f4").tobytes())
    path.write_bytes(b"".join(parts))


def e2e(path, *volumes):
    """One series for each volume: a right eye, then a left one."""
    reversed_bits = np.array([int(f"{value:010b}"[::-1], 2) for value in range(1024)])
    records = [((-1, -1, -1), 9, PATIENT.encode().ljust(101, b"\0") + b"F" + bytes(25))]
    for series, volume in enumerate(volumes):
        count, rows, columns = volume.shape
        records.append(((1, series, -1), 11, bytes(14) + b"RL"[series : series + 1]))
        for index, bscan in enumerate(volume):
            y, half = -index * SPACING[0] / 289.6, columns * SPACING[2] / 289.6 / 2
            details = struct.pack(
                "<3I4f8xf20x4I",
                0,
                rows,
                columns,
                -half,
                y,
                half,
                y,
                AXIAL,
                columns,
                count,
                index,
                3,
            )
            fraction, exponent = np.frexp(np.maximum((bscan / 255) ** 4, 1e-15))
            pixels = (
                (exponent + 62) << 10 | reversed_bits[((2 * fraction - 1) * 1024).astype(int)]
            ).astype("<u2")
            image = (
                struct.pack("<5I", pixels.nbytes, 35652097, pixels.size, rows, columns)
                + pixels.tobytes()
            )
            records += [
                ((1, series, 2 * index), 10004, details.ljust(200, b"\0")),
                ((1, series, 2 * index), 1 << 30, image),
            ]
    start, entries, bodies = 140 + 44 * len(records), [], []
    for number, (ids, kind, body) in enumerate(records):
        tail = struct.pack("<4i2H2I", 1, *ids, 1, 0, kind, 0)
        entries.append(struct.pack("<4I", 140 + 44 * number, start, len(body), 0) + tail)
        bodies.append(struct.pack("<12s5I", b"MDbData", 0, 0, start, len(body), 0) + tail + body)
        start += len(bodies[-1])
    heads = [
        struct.pack("<12sI20x4I", name, 100, len(records), 88, 0, 0)
        for name in (b"MDbMDir", b"MDbDir")
    ]
    path.write_bytes(b"".join([struct.pack("<12sI20x", b"CMDb", 100), *heads, *entries, *bodies]))


def heyex_xml(path, volume):
    images = []
    for index, bscan in enumerate(volume):
        name, y = f"{9 - index}F.tif", 7 - index * STEP
        Image.fromarray(bscan).convert("RGB").save(path.with_name(name))
        ends = "".join(
            f"<{end}><Coord><X>{x}</X><Y>{y}</Y></Coord></{end}>"
            for end, x in (("Start", 0), ("End", 8))
        )
        images.append(
            f"<Image><ImageType><Type>OCT</Type></ImageType><OphthalmicAcquisitionContext><ScaleX>{LATERAL}</ScaleX>"
            f"<ScaleY>{AXIAL}</ScaleY>{ends}</OphthalmicAcquisitionContext>"
            f"<ImageData><ExamURL>file:///C:\\export\\{name.upper()}</ExamURL></ImageData></Image>"
        )
    series = f"<Series><Type>Volume</Type><Laterality>L</Laterality>{''.join(images)}</Series>"
    path.write_text(
        f"<HEDX><BODY><Patient><LastName>{PATIENT}</LastName><Study>{series}</Study></Patient></BODY></HEDX>"
    )


def _item(**fields):
    item = Dataset()
    item.update(fields)
    return item


def dicom(path, volume, first=0, **fields):
    count, rows, columns = volume.shape
    dataset = _item(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.77.1.5.4",
        SOPInstanceUID=generate_uid(),
        Modality="OPT",
        StudyInstanceUID="1.2.3",
        SeriesInstanceUID="1.2.3.4",
        FrameOfReferenceUID="1.2.3.5",
        InstanceNumber=first + 1,
        PatientName=PATIENT,
        PatientID=PATIENT,
        PatientBirthDate="19510203",
        ImageLaterality="L",
        Rows=rows,
        Columns=columns,
        NumberOfFrames=count,
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=8,
        BitsStored=8,
        HighBit=7,
        PixelRepresentation=0,
        PixelData=volume.tobytes(),
        SharedFunctionalGroupsSequence=[
            _item(
                PixelMeasuresSequence=[_item(PixelSpacing=[f"{AXIAL:.6f}", f"{LATERAL:.6f}"])],
                PlaneOrientationSequence=[_item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
            )
        ],
        PerFrameFunctionalGroupsSequence=[
            _item(
                PlanePositionSequence=[
                    _item(ImagePositionPatient=[0, 0, f"{(first + index) * STEP:.6f}"])
                ]
            )
            for index in range(count)
        ],
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.update(fields)
    dataset.save_as(path, enforce_file_format=True)


def dicom_folder(path, volume):
    path.mkdir()
    for index in range(len(volume)):
        dicom(path / f"IM{9 - index}", volume[index : index + 1], index)
    dicom(
        path / "fundus.dcm",
        volume[:1],
        Modality="OP",
        SOPClassUID="1.2.840.10008.5.1.4.1.1.77.1.5.1",
    )


def topcon(path, volume):
    count, rows, columns = volume.shape
    pixels = (volume.astype("<u2") * 257).tobytes()
    chunks = {
        b"@IMG_SCAN_03" if path.suffix == ".fds" else b"@IMG_MOT_COMP_03": struct.pack(
            "<B4IBI", 2, columns, rows, 16, count, 0, len(pixels)
        )
        + pixels,
        b"@PARAM_SCAN_04": struct.pack(
            "<3I5d2B", 0, 0, 0, columns * LATERAL, count * STEP, SPACING[1], 0, 0, 0, 0
        ),
        b"@CAPTURE_INFO_02": b"\x01" + bytes(117),
        b"@PATIENT_INFO_02": PATIENT.encode().ljust(700, b"\0"),
    }
    body = b"".join(
        bytes([len(name)]) + name + struct.pack("<I", len(chunk)) + chunk
        for name, chunk in chunks.items()
    )
    path.write_bytes(b"FOCTFDA" + struct.pack("<2I", 2, 1000) + body + b"\0")


def optovue(path, volume):
    count, rows, columns = volume.shape
    np.rot90(volume, -1, (1, 2)).astype("<f4").tofile(path)
    path.with_suffix(".txt").write_text(
        f"Eye Scanned= OS\nOCT Window Height= {rows}\n"
        f"XY Scan Length= {columns}\nXY Scan Usage= {count}\n"
    )


def bioptigen(path, volume):
    def field(key, value=b""):
        value = (
            struct.pack("<I" if isinstance(value, int) else "<d", value)
            if not isinstance(value, bytes)
            else value
        )
        return struct.pack("<I", len(key)) + key.encode() + struct.pack("<I", len(value)) + value

    count, rows, columns = volume.shape
    header = {
        "FRAMEHEADER": b"",
        "FRAMECOUNT": count,
        "LINECOUNT": columns,
        "LINELENGTH": rows,
        "SAMPLEFORMAT": 2,
        "DESCRIPTION": b"x",
        "XMIN": 0.0,
        "XMAX": 1.0,
        "XCAPTION": b"mm",
        "YMIN": 0.0,
        "YMAX": 1.0,
        "YCAPTION": b"mm",
        "SCANTYPE": 1,
        **dict.fromkeys(
            [
                "SCANDEPTH",
                "SCANLENGTH",
                "AZSCANLENGTH",
                "ELSCANLENGTH",
                "OBJECTDISTANCE",
                "SCANANGLE",
            ],
            1.0,
        ),
        "SCANS": count,
        "FRAMES": 1,
        "DOPPLERFLAG": 0,
        "CONFIG": b"x",
    }
    parts = [b"\xa5\xa7\xd5\x7d\x69\x00", *(field(*item) for item in header.items()), bytes(4)]
    for bscan in volume:
        parts += [
            field("FRAMEDATA"),
            field("FRAMEDATETIME", bytes(16)),
            field("FRAMETIMESTAMP", 0.0),
            field("FRAMELINES", columns),
        ]
        parts += [field("FRAMESAMPLES", bscan.T.astype("<u2").tobytes()), bytes(4)]
    path.write_bytes(b"".join(parts))


def nifti(path, volume):
    image = nibabel.Nifti1Image(volume.T, np.diag([LATERAL, AXIAL, STEP, 1]))
    image.header.set_xyzt_units("mm")
    image.to_filename(path)


def mat73(path, volume):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["images"] = volume.transpose(0, 2, 1)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def authors_mat(path, volume):
    bscans = {
        f"B{index}": ((bscan / 255) ** 4).astype(np.float32) for index, bscan in enumerate(volume)
    }
    savemat(
        path, {**bscans, "Distance": STEP, "ScaleZ": AXIAL, "ScaleX": LATERAL, "PatientID": PATIENT}
    )


def imagej(path, volume):
    metadata = {"spacing": SPACING[0], "unit": "um", "axes": "ZYX"}
    tifffile.imwrite(
        path, volume, imagej=True, resolution=(1 / SPACING[2], 1 / SPACING[1]), metadata=metadata
    )


def ome(path, volume):
    sizes = {
        "PhysicalSizeZ": STEP,
        "PhysicalSizeZUnit": "mm",
        "PhysicalSizeY": SPACING[1],
        "PhysicalSizeX": SPACING[2],
    }
    tifffile.imwrite(
        path, volume, ome=True, photometric="minisblack", metadata={"axes": "ZYX", **sizes}
    )


def picture(bscan, mode):
    if mode == "16":
        return Image.fromarray(bscan.astype(np.uint16) * 257)
    if mode != "P":
        return Image.fromarray(bscan).convert(mode)
    order = np.random.default_rng(0).permutation(256)  # so that indices are not the greys
    image = Image.fromarray(np.argsort(order).astype(np.uint8)[bscan])
    image.putpalette(order.repeat(3).astype(np.uint8).tobytes())
    return image


def folder(extension, mode="L", **options):
    """Pictures numbered 2, 10, 18, …, among the things that people's folders collect."""

    def build(path, volume):
        path.mkdir()
        for index, bscan in enumerate(volume):
            picture(bscan, mode).save(path / f"{2 + 8 * index}{extension}", **options)
        for name in ("Thumbs.db", ".DS_Store", f"._2{extension}", "notes.txt"):
            (path / name).write_bytes(b"clutter")
        Image.new("L", (64, 64)).save(path / f"0{extension}")

    return build


def pages(mode, **options):
    def build(path, volume):
        first, *rest = (picture(bscan, mode) for bscan in volume)
        first.save(path, save_all=True, append_images=rest, **options)

    return build


def npy(path, volume):
    with path.open("wb") as file:
        np.save(file, volume)


# File name: how to build it, and whether it states the spacing.
FORMATS = {
    "eye.vol": (vol, True),
    "EYE.E2E": (e2e, True),
    "export.xml": (heyex_xml, True),
    "eye.dcm": (dicom, True),
    "frames": (dicom_folder, True),
    "eye.fds": (topcon, True),
    "eye.fda": (topcon, True),
    "optovue.OCT": (optovue, False),
    "bioptigen.OCT": (bioptigen, False),
    "eye.nii": (nifti, True),
    "eye.nii.gz": (nifti, True),
    "eye.NPY": (npy, False),
    "eye.npz": (
        lambda path, volume: np.savez_compressed(path, volume=volume, spacing_um=SPACING),
        True,
    ),
    "duke.mat": (
        lambda path, volume: savemat(
            path, {"images": volume.transpose(1, 2, 0)}, do_compression=True
        ),
        False,
    ),
    "v73.mat": (mat73, False),
    "authors.mat": (authors_mat, True),
    "imagej.tif": (imagej, True),
    "eye.ome.tiff": (ome, True),
    "planar.tif": (
        lambda path, volume: tifffile.imwrite(
            path, volume[:3], photometric="rgb", planarconfig="separate"
        ),
        False,
    ),
    "lzw.TIF": (pages("L", compression="tiff_lzw"), False),
    "rgb.tif": (pages("RGB"), False),
    "palette.tif": (pages("P"), False),
    "png": (folder(".png"), False),
    "rgb png": (folder(".PNG", "RGB"), False),
    "rgba png": (folder(".png", "RGBA"), False),
    "palette png": (folder(".png", "P"), False),
    "16-bit png": (folder(".png", "16"), False),
    "bmp": (folder(".bmp", "P"), False),
    "tiffs": (folder(".tiff", "16"), False),
    "jpeg": (folder(".JPG", "RGB", quality=90), False),
}
VENDORS = ("eye.fds", "eye.fda", "optovue.OCT", "bioptigen.OCT")


def build(name, directory, volume):
    """Write one of ``FORMATS`` under a path with spaces and accents."""
    if name in VENDORS:
        import importlib.util

        import pytest

        if not importlib.util.find_spec("oct_converter"):
            pytest.skip("the vendors extra is not installed")
    path = directory / "œil droit é" / name
    path.parent.mkdir(exist_ok=True)
    FORMATS[name][0](path, volume)
    return path
