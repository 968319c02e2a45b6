"""DICOM ophthalmic tomography, after PS3.3 C.7.6.2, C.7.6.16 and C.8.17.10, and T.81 annex H."""

import struct

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate

from builders.common import AXIAL, FIELD_UM, MIDDLE, PATIENT, encoded, length_mm, or_usual

_FUNDUS_UID, _FUNDUS_PIXELS = "1.2.3.9", 48


def _item(**fields):
    item = Dataset()
    item.update(fields)
    return item


def _decimals(values):
    return [f"{value:.6f}" for value in values]


def _frame(start, end, columns, circle, by):
    length = length_mm(start, end, circle)
    groups = _item(PixelMeasuresSequence=[_item(PixelSpacing=_decimals([AXIAL, length / columns]))])
    if by == "planes":
        # The patient's left is the picture's right, their head its top, and depth runs backwards.
        x, y = (start + (end - start) / columns / 2 - MIDDLE) / 1000
        right, down = (end - start) / 1000 / length
        axes = _decimals([right, 0, -down, 0, 1, 0])
        groups.PlanePositionSequence = [_item(ImagePositionPatient=_decimals([x, 0, -y]))]
        groups.PlaneOrientationSequence = [_item(ImageOrientationPatient=axes)]
    elif by == "traces":
        points = np.array([start, end])
        if circle:  # anticlockwise on the picture
            turned = np.exp(-2j * np.pi * np.arange(columns) / columns) * complex(*(start - end))
            points = end + np.column_stack([turned.real, turned.imag])
        location = _item(
            ReferencedSOPInstanceUID=_FUNDUS_UID,
            ReferenceCoordinates=(points[:, ::-1] / FIELD_UM * _FUNDUS_PIXELS).ravel().tolist(),
            OphthalmicImageOrientation="NONLINEAR" if circle else "LINEAR",
        )
        groups.OphthalmicFrameLocationSequence = [location]
    return groups


def dicom(path, volume, first=0, ends=None, by="planes", circles_from=None, **fields):
    """Frames are placed ``by`` "planes" in the patient, "traces" on a fundus picture, or None."""
    count, rows, columns = volume.shape
    dataset = _item(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.77.1.5.4",
        SOPInstanceUID=uid.generate_uid(),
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
        PerFrameFunctionalGroupsSequence=[
            _frame(*course, columns, circles_from is not None and index >= circles_from, by)
            for index, course in enumerate(or_usual(ends, volume))
        ],
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.update(fields)
    dataset.save_as(path, enforce_file_format=True)


def fundus_dicom(path):
    """The picture that traces refer to."""
    dicom(
        path,
        np.zeros((1, _FUNDUS_PIXELS, _FUNDUS_PIXELS), np.uint8),
        Modality="OP",
        SOPClassUID="1.2.840.10008.5.1.4.1.1.77.1.5.1",
        SOPInstanceUID=_FUNDUS_UID,
        PerFrameFunctionalGroupsSequence=[],
        PixelSpacing=_decimals([FIELD_UM / _FUNDUS_PIXELS / 1000] * 2),
    )


def dicom_folder(path, volume, ends=None, by="planes"):
    path.mkdir()
    for index, course in enumerate(or_usual(ends, volume)):
        dicom(path / f"IM{9 - index}", volume[index : index + 1], index, [course], by)
    fundus_dicom(path / "fundus.dcm")


def compress(path, syntax):
    """Write a file again in another transfer syntax."""
    dataset = pydicom.dcmread(path)
    ours = {
        uid.JPEGLosslessSV1: _lossless_jpeg,
        uid.JPEG2000Lossless: lambda frame: encoded(frame, "JPEG2000", no_jp2=True),
    }
    if syntax in ours:
        dataset.PixelData = encapsulate([ours[syntax](frame) for frame in dataset.pixel_array])
        dataset["PixelData"].VR = "OB"
    elif syntax.is_compressed:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)


def _lossless_jpeg(frame):
    """Each pixel less its left neighbour, as four bits for the difference's size and then those."""
    pixels = frame.astype(int)
    predicted = np.column_stack([np.r_[128, pixels[:-1, 0]], pixels[:, :-1]])
    bits = ""
    for difference in (pixels - predicted).ravel().tolist():
        size = abs(difference).bit_length()
        digits = difference if difference > 0 else difference + 2**size - 1
        bits += f"{size:04b}" + (f"{digits:0{size}b}" if size else "")
    bits += "1" * (-len(bits) % 8)
    return b"".join(
        [
            b"\xff\xd8\xff\xc3" + struct.pack(">HB2H4B", 11, 8, *frame.shape, 1, 1, 0x11, 0),
            b"\xff\xc4" + struct.pack(">HB3xB12x", 28, 0, 9) + bytes(range(9)),
            b"\xff\xda" + struct.pack(">H6B", 8, 1, 1, 0, 1, 0, 0),
            int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0"),
            b"\xff\xd9",
        ]
    )
