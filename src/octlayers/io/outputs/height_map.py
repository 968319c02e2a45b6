"""DICOM Height Map Segmentation: the one output that keeps the patient's identity."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.tag import Tag
from pydicom.uid import ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from octlayers.core import boundaries
from octlayers.core.errors import InputError
from octlayers.core.files import extension, reading
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.version import __version__
from octlayers.io import stamp
from octlayers.io.dicom import dicom_file
from octlayers.io.dicom.frames import Frame

SOP_CLASS = "1.2.840.10008.5.1.4.1.1.66.8"
PADDING = -1.0
_PRODUCT = "napari-oct-layers"
# Our series takes its source's number plus this, so that viewers list it after the scans.
_SERIES_OFFSET = 1000
_LARGEST_SERIES = 10**6  # keeps the sum within DICOM's integers
_SURFACES = {  # from CID 4273
    boundaries.ILM: "ILMInternalLimitingMembrane",
    boundaries.RNFL_GCL: "OuterSurfaceOfRNFL",
    boundaries.GCL_IPL: "OuterSurfaceOfGCL",
    boundaries.IPL_INL: "OuterSurfaceOfIPL",
    boundaries.INL_OPL: "OuterSurfaceOfINL",
    boundaries.OPL_ONL: "OuterSurfaceOfOPL",
    boundaries.ELM: "ELMExternalLimitingMembrane",
    boundaries.IS_OS: "SurfaceBetweenInnerAndOuterSegmentsOfThePhotoreceptors",
    boundaries.OS_RPE: "AnteriorSurfaceOfTheRPE",
    boundaries.BM: "OuterSurfaceOfTheBM",
}
_INTERDIGITATION_ZONE = "SurfaceOfTheInterdigitatingZoneBetweenRetinaAndRPE"
_INHERITED = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime",
    "StudyID", "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
)  # fmt: skip


def build(result: Segmentation, scan: Scan) -> Dataset:
    """One frame of B-scans x A-scans per boundary, in rows from the top edge of the B-scan."""
    frames = source_frames(scan)
    sources = list({id(frame.dataset): frame.dataset for frame in frames}.values())
    if np.isnan(result.spacing_um[1:]).any():
        raise InputError("A height map needs the axial and the lateral spacing. Give --spacing.")
    geometry = result.fitted_geometry
    if geometry.layout == "raster" and not geometry.is_orderly:
        raise InputError("A height map needs B-scans that follow one another and run the same way.")
    first, now, organisation = sources[0], datetime.now(), generate_uid()
    bscans, count, columns = result.boundaries.shape
    heights = np.nan_to_num(result.boundaries + 0.5, nan=PADDING).swapaxes(0, 1).astype("<f4")
    dataset = _item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=SOP_CLASS,
        SOPInstanceUID=generate_uid(),
        **{name: str(first.get(name) or "") for name in _INHERITED},
        StudyInstanceUID=first.StudyInstanceUID,
        FrameOfReferenceUID=first.get("FrameOfReferenceUID") or generate_uid(),
        Modality="SEG",
        SeriesInstanceUID=generate_uid(),
        SeriesNumber=int(first.get("SeriesNumber") or 0) % _LARGEST_SERIES + _SERIES_OFFSET,
        Laterality={"OD": "R", "OS": "L"}.get(result.laterality or "", ""),
        Manufacturer=_PRODUCT,
        ManufacturerModelName=_PRODUCT,
        DeviceSerialNumber=result.model_checksum[:16] or "0",
        SoftwareVersions=[__version__, stamp.blank("boundaries")],
        InstanceNumber=1,
        ImageType=["DERIVED", "PRIMARY"],
        ContentDate=now.strftime("%Y%m%d"),
        ContentTime=now.strftime("%H%M%S"),
        ContentLabel="RETINAL_LAYERS",
        ContentDescription="Retinal layer boundaries, for research only",
        ContentCreatorName="",
        SegmentationType="HEIGHTMAP",
        SegmentSequence=[_segment(result, index) for index in range(count)],
        DimensionOrganizationSequence=[_item(DimensionOrganizationUID=organisation)],
        DimensionIndexSequence=[
            _item(
                DimensionOrganizationUID=organisation,
                DimensionIndexPointer=Tag("ReferencedSegmentNumber"),
                FunctionalGroupPointer=Tag("SegmentIdentificationSequence"),
            )
        ],
        SharedFunctionalGroupsSequence=[_shared_groups(result, sources, frames)],
        PerFrameFunctionalGroupsSequence=[
            _item(
                FrameContentSequence=[_item(DimensionIndexValues=[number])],
                SegmentIdentificationSequence=[_item(ReferencedSegmentNumber=number)],
            )
            for number in range(1, count + 1)
        ],
        ReferencedSeriesSequence=[
            _item(
                SeriesInstanceUID=first.SeriesInstanceUID,
                ReferencedInstanceSequence=[_reference(source) for source in sources],
            )
        ],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        NumberOfFrames=count,
        Rows=bscans,
        Columns=columns,
        BitsAllocated=32,
        FloatPixelPaddingValue=PADDING,
        FloatPixelPaddingRangeLimit=PADDING,
        FloatPixelData=heights.tobytes(),
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return dataset


def source_frames(scan: Scan) -> list[Frame]:
    """The DICOM frames to which a height map refers. Raises ``InputError`` if there are none."""
    if scan.origin is not None:
        path, series = scan.origin
        if extension(path) in (".dcm", ".dicom") or any(
            map(dicom_file.is_dicom, path.iterdir() if path.is_dir() else [path])
        ):
            with reading(path, "DICOM source"):
                frames = dicom_file.chosen_series(path, series)
                if not all(
                    frames[0].dataset.get(f"{level}InstanceUID")
                    for level in ("Study", "Series", "SOP")
                ):
                    raise InputError("it lacks the UIDs that a height map must refer to.")
                return frames
    raise InputError("A DICOM height map needs a scan that was read from DICOM, and not turned.")


def _item(**fields: Any) -> Dataset:
    item = Dataset()
    for name, value in fields.items():
        setattr(item, name, value)
    return item


def _coded(code: Code) -> list[Dataset]:
    return [
        _item(
            CodeValue=code.value,
            CodingSchemeDesignator=code.scheme_designator,
            CodeMeaning=code.meaning[:64],
        )
    ]


def _decimals(values: Any) -> list[str]:
    return [format_number_as_ds(float(value)) for value in values]


def _reference(source: Any, **fields: Any) -> Dataset:
    return _item(
        ReferencedSOPClassUID=source.SOPClassUID,
        ReferencedSOPInstanceUID=source.SOPInstanceUID,
        **fields,
    )


def _segment(result: Segmentation, index: int) -> Dataset:
    name = result.names[index]
    on_iz = name == boundaries.OS_RPE and result.settings.get("os_rpe") == boundaries.IZ_EDGE
    keyword = _INTERDIGITATION_ZONE if on_iz else _SURFACES.get(name)
    surface = getattr(codes.cid4273, keyword) if keyword else codes.SCT.Retina
    algorithm = _item(
        AlgorithmFamilyCodeSequence=_coded(codes.DCM.ArtificialIntelligence),
        AlgorithmName=_PRODUCT,
        AlgorithmVersion=result.version or __version__,
    )
    return _item(
        SegmentNumber=index + 1,
        SegmentLabel=name.replace("\\", "/")[:64],
        SegmentAlgorithmType="SEMIAUTOMATIC" if len(result.corrections) else "AUTOMATIC",
        SegmentAlgorithmName=_PRODUCT,
        SegmentationAlgorithmIdentificationSequence=[algorithm],
        SegmentedPropertyCategoryCodeSequence=_coded(codes.SCT.AnatomicalStructure),
        SegmentedPropertyTypeCodeSequence=_coded(surface),
    )


def _shared_groups(result: Segmentation, sources: list[Any], frames: list[Frame]) -> Dataset:
    step, axial, lateral = np.array(result.spacing_um) / 1000
    if np.isnan(step) and len(result.boundaries) > 1 and result.pattern == "raster":
        raise InputError("A height map of a raster needs the B-scan spacing. Give --spacing.")
    # A spacing must be positive. Lines that span no area have none, and get square pixels.
    step = step if step > 0 else lateral
    purpose = _coded(codes.DCM.SourceImageForImageProcessingOperation)
    images = [_reference(source, PurposeOfReferenceCodeSequence=purpose) for source in sources]
    for image, source in zip(images, sources, strict=True):
        image.ReferencedFrameNumber = [one.index + 1 for one in frames if one.dataset is source]
    groups = _item(
        PixelMeasuresSequence=[_item(PixelSpacing=_decimals([step, lateral]))],
        DerivationImageSequence=[
            _item(
                DerivationCodeSequence=_coded(codes.DCM.SegmentationImageDerivation),
                SourceImageSequence=images,
            )
        ],
        RealWorldValueMappingSequence=[
            _item(
                LUTExplanation="Distance from the top of the B-scan",
                LUTLabel="HEIGHT",
                MeasurementUnitsCodeSequence=_coded(Code("mm", "UCUM", "millimeter")),
                DoubleFloatRealWorldValueFirstValueMapped=0.0,
                DoubleFloatRealWorldValueLastValueMapped=float(result.rows),
                RealWorldValueIntercept=0.0,
                RealWorldValueSlope=float(axial),
            )
        ],
    )
    start, end, axes = frames[0].corner, frames[-1].corner, frames[0].axes
    if start and end and axes and (len(frames) == 1 or result.pattern == "raster"):
        # The map lies across the B-scans: its rows follow theirs, and its columns their order.
        across = np.array(end, float) - np.array(start, float)
        if not across.any():  # a lone B-scan
            across = np.cross(np.array(axes[3:], float), np.array(axes[:3], float))
        orientation = _decimals([*axes[:3], *across / np.linalg.norm(across)])
        groups.PlanePositionSequence = [_item(ImagePositionPatient=_decimals(start))]
        groups.PlaneOrientationSequence = [_item(ImageOrientationPatient=orientation)]
    return groups
