"""Notes tell the user what was assumed about a scan or a result, or what is doubtful in it.

A note is a code with values, and this module alone puts those into words. Code that wants to know
what holds looks at ``note.code``, never at the sentence.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any, Self


class Code(Enum):
    """Each kind of note, with its sentence. Result files hold the names, so none may change."""

    # Reading a file
    FALSE_COLOUR = (
        "The picture is in false colour, so its intensities were read back from the palette."
    )
    PICTURES_JOINED = (
        "{count} pictures were taken as one volume. If unrelated, open them one by one, or use "
        "octlayers batch with --single-pictures."
    )
    PICTURES_LEFT_OUT = (
        "{count} of the folder's {total} pictures (number {places}) had another size than the "
        "B-scans, and were left out."
    )
    PICTURES_NO_SCANS = (
        "{count} of the folder's pictures were left out, as they are named as labels or as a "
        "fundus picture, or are exports of octlayers."
    )
    PICTURES_CUT = (
        "The pictures differ a little in size. All were cut to {rows} rows and {columns} columns, "
        "at the bottom and the right."
    )
    PICTURES_MISSING = (
        "By the numbers in the pictures' names, {count} B-scans are missing (after picture "
        "{places}). The others keep their places, and a B-scan spacing is that between two "
        "consecutive numbers. If none is missing, number the pictures without gaps."
    )
    RADIAL_LINES_MISSING = (
        "By the numbers in the pictures' names, {count} lines are missing, so the others' angles "
        "are off: rely on the rings alone."
    )
    PICTURES_RADIAL = (
        "The {count} pictures look alike in their middle alone, so they were taken as radial "
        "lines. If they lie side by side, give --pattern raster."
    )
    PICTURES_MAYBE_RADIAL = (
        "The {count} pictures were taken as a raster, but look alike in their middle, as radial "
        "lines do. Settle it with --pattern raster or --pattern line."
    )
    PICTURES_DISORDERED = (
        "The pictures are not in the order of one raster: they look less like their neighbours "
        "than like others. Maps and sectors would be wrong. Number them in order, with a folder "
        "for each scan, or give --pattern line."
    )
    VIDEO = (
        "The video's {count} frames were taken as B-scans. A video has lost detail and the scale, "
        "so export the scan itself if you can."
    )
    FRAMES_REPEATED = "{count} frames only repeat the one before, and were left out."
    SECONDARY_CAPTURE = (
        "This DICOM file is a secondary capture, so it was read as a picture, without a spacing."
    )
    PART_OF_VOLUME = (
        "This file holds {count} of a volume's {total} B-scans. For all, open its folder."
    )
    NO_LOCALIZER = "Its fundus picture is in a form that cannot be decoded, and was left out."
    UNKNOWN_EXTENT = "Its name does not say what was scanned: it was taken for 6 mm of retina."
    UNKNOWN_SCAN_MODE = "Its B-scans were taken for a raster, though its scan mode is {mode}."
    DEVICE_BOUNDARIES_LEFT_OUT = (
        "The device's boundaries are for other B-scans than it holds: left out."
    )
    FRAMES_AVERAGED = "The {repeats} frames of each position were averaged, without aligning them."
    FRAMES_UNEVEN = "Its {count} frames are not {repeats} at each of {positions} positions."
    BSCANS_LEFT_OUT = "Only its first {count} B-scans were read, not {others} more."
    CIRCLES_READ_AS_LINES = "It holds radial lines and then circles, which were all read as lines."
    LINES_AND_CIRCLES = "It mixes lines and circles without telling them apart: all count as lines."
    PLACEHOLDER_SPACING = "The file's spacing is a converter's placeholder, and was ignored."
    BSCAN_SPACING_MISMATCH = (
        "The file's B-scan spacing of {used:.4g} µm was used, although its B-scans lie "
        "{implied:.4g} µm apart on the fundus picture."
    )
    LATERAL_SPACING_MISMATCH = (
        "The file's lateral spacing of {used:.3g} µm was used, although the ends of its B-scans "
        "imply {implied:.3g} µm."
    )

    # The spacing and the sides
    IMPLAUSIBLE_SPACING = "The {axis} spacing of {size:g} µm is implausible: check its unit."
    SPACING_ASSUMED = "The {axis} spacing is unknown; {used:.3g} µm was assumed."
    SPACING_FROM_RETINA = (
        "The axial spacing is unknown; {used:.3g} µm was estimated from the retina's thickness. "
        "That serves to segment, but not to measure."
    )
    SPACING_CHANGED = (
        "The {axis} spacing was {used:.3g} µm when this was segmented. The measurements follow "
        "the new one; for the boundaries, segment again."
    )
    SPACING_DROPPED = (
        "The stated spacing, {stated}, does not fit the retina, so it was dropped. Check their "
        "unit, and any resizing. Give the right spacing to measure."
    )
    SPACING_SWAPPED = (
        "The stated spacing, {stated}, does not fit the retina, so it was dropped. The two may be "
        "swapped. Give the right spacing to measure."
    )
    SPACING_DOUBTFUL = (
        "The axial spacing of {stated:.3g} µm was used as given, but a usual retina would need "
        "about {estimated:.2g} µm: check it."
    )
    SPACING_INFERRED = "The {axis} spacing is an estimate: the file does not state it."
    ANGLES_INFERRED = "The file gives no angles, so the lines were spread evenly."
    SIDE_UNSTATED = "The first {what} was {how} to be the {side} one."
    DIRECTIONS_UNSTATED = (
        "The directions of the lines are only {certainty}, so the sides may be swapped."
    )
    CIRCLE_WAY_UNSTATED = "The circle was {how} to run through superior first."
    CIRCLE_START_UNSTATED = (
        "The circle was taken to start temporal, and to run through superior first."
    )

    # Segmenting and correcting
    INVERTED = "The picture is inverted: the tissue is dark on a bright ground."
    PANELS = "The picture has several panels. The B-scan is in columns {left} to {right}."
    STACKED = (
        "The picture seems to hold {count} B-scans, one above the other, and only one retina is "
        "segmented. Cut it into a picture for each, and open their folder."
    )
    NOTHING_FOUND = "No usable retina was found. {cause}"
    PARTLY_BLANK = (
        "No usable retina in {blank:,} of {ascans:,} A-scans, on {affected} of {bscans} B-scans "
        "(optic disc, cut off, mirrored or blank): the boundaries are NaN there."
    )
    UNFAMILIAR_SCAN = (
        "This scan is unlike anything that the model was trained on. The boundaries may be wrong "
        "by more than their error bars: look at them."
    )
    UNFAMILIAR_BSCANS = (
        "{count} of the B-scans, starting with number {first}, are unlike anything that the model "
        "was trained on. The boundaries may be wrong by more than their error bars: look at them."
    )
    UNCALIBRATED = "This model is not calibrated, so its error bars are too narrow."
    ERROR_UNKNOWN = (
        "This model was tried on no eye but the one that it learnt from, so its error is unknown, "
        "and its error bars may be far too narrow. Train it on two or more eyes."
    )
    FINE_TUNED = (
        "This model was fine-tuned from {base}. Its error bars, expected error and healthy norms "
        "are still that model's, and were not checked again."
    )
    OTHER_DEVICE = (
        "By the size of its pixels this scan is not from the device whose layers the model was "
        "taught, so its error bars are {widening:.1f} times as wide."
    )
    GPU_UNUSABLE = "This ran on the CPU: {fault}"
    GPU_FAILED = "{failure}, so this ran on the CPU."
    NETWORK_ON_CPU = "The network ran on the CPU, and only the loop on the GPU: {cause}"
    ABNORMALITY_UNCORRECTED = (
        "The abnormality is that of the boundaries before they were corrected."
    )
    ABNORMALITY_LAPSED = (
        "The abnormality was for another spacing or pattern, and this result's model is not at "
        "hand. For a new one, segment again."
    )
    ABNORMALITY_WITHOUT_SCALE = (
        "A circle's abnormality is the thickness of its nerve fibres, so it needs the axial "
        "spacing."
    )
    ABNORMALITY_OF_OTHER_DEVICE = (
        "There is no abnormality: by the size of its pixels, this scan is from another device than "
        "the model's healthy eyes."
    )
    ABNORMALITY_OF_PROPORTIONS = (
        "Without the axial spacing, the abnormality judges the layers' proportions alone. It "
        "misses a retina that is evenly too thick or too thin."
    )
    SEGMENTED_AGAIN = (
        "B-scan {bscan} was not kept as it was before its corrections, so it was segmented again, "
        "on its own, with today's model {model}."
    )

    # Measuring
    NO_FOVEA = "No fovea was found, so the grid is centred on the scan."
    FOVEA_DOUBTFUL = "The fovea {doubts}: check the grid's centre."
    EYE_DOUBTFUL = (
        "The nerve fibres thicken on the temporal side of an {eye}: check the eye and the scan's "
        "sides."
    )
    RADIAL_INTERPOLATED = "Between the {count} radial lines, values are interpolated."
    GARWAY_HEATH = (
        "The sectors are Garway-Heath's, as on a Spectralis: 90° temporal, 110° nasal, and 40° for "
        "each of the others."
    )
    NO_AREA = "The B-scans span no known area, so they have one mean and no ETDRS grid."
    NO_FIBRE_NORM = (
        "This result has no norm for the RNFL. For one, segment with a bundled model, or with one "
        "that was trained on healthy circles."
    )
    FIBRE_NORM_UNFIT = (
        "This circle is {diameter_mm:.1f} mm across and the norm is for {size}, so the RNFL is "
        "not compared with it."
    )
    FIBRE_NORM = (
        "The norm is {source}, on circles of {size}. It takes no account of age, eye length or "
        "device, and only thinning counts."
    )
    FIBRE_NORM_ASSUMED = (
        f"{FIBRE_NORM} This circle's diameter is unknown, and was taken to be the same."
    )
    BM_NOT_CARRIED = (
        "This model does not carry BM under drusen, so the elevation of the RPE may be far too low."
    )
    ELEVATION_DOUBTFUL = (
        "The elevated RPE is uncertain by about ±{interval_um:.0f} µm, and may include a scar or "
        "other material on it: check OS-RPE and BM there."
    )
    ELEVATION_BASELINE_ASSUMED = (
        "Hardly any of the RPE has its usual thickness, so its elevation is measured from an "
        "assumed {baseline_um:.0f} µm."
    )
    ELEVATION_LEFT_OUT = (
        "In {ascans:,} A-scans the RPE cannot be made out, as in a scar or under large cysts. "
        "Their elevation, {share:.0%} of the whole, is left out: correct OS-RPE there to include "
        "it."
    )
    ELEVATION_WITHOUT_LENGTH = (
        "Without the lateral spacing, the elevated RPE has no length or cross-section."
    )
    ELEVATION_PARTLY_KNOWN = "The elevation of the RPE is known in only {parts}."
    FLUID_PAINTED = "The fluid was painted by hand in {bscans} of the B-scans."
    PAINT_LEFT_OUT = (
        "Fluid counts only in A-scans that have boundaries, so the rest of your paint was left "
        "out. Place a boundary there first."
    )
    FLUID_WITHOUT_WIDTH = "Without the lateral spacing, the fluid has no area."
    FLUID_PARTLY_KNOWN = "The fluid is known in only {parts}."
    FLUID_ERROR_UNKNOWN = (
        "This model was tried on too little fluid in unseen eyes, so the error of its amounts is "
        "unknown."
    )

    # A study
    NOT_YET_SEGMENTED = "The batch has not come to this scan yet."
    NOT_IN_MANIFEST = "The manifest has no row for this scan."
    EYE_UNKNOWN = "The laterality is unknown, so nasal and temporal are left empty."
    SET_BY_HAND = "The {what} was set by hand."
    HAND_SET_OVERRULED = "The {what} is now {new}. It had been set to {old} by hand."
    KEPT_OTHER_MODEL = (
        "Kept for your review or edits, though segmented by another model; --redo makes it again."
    )
    KEPT_OTHER_OPTIONS = (
        "Kept for your review or edits, though segmented with other options; --redo makes it again."
    )
    OTHER_ABNORMALITY = (
        "Its abnormality is a typical B-scan's, and does not compare with the others'."
    )
    OTHER_FIBRE_NORM = (
        "Its model lacks this run's norm for the RNFL, so its abnormality, percentiles and grades "
        "are left empty."
    )
    SET_ASIDE = "Earlier work is set aside as {name}, since {why}."

    # Comparing two visits
    OF_ONE_VISIT = "In the {visit} visit: {text}"
    VISITS_UNLIKE = (
        "These may be scans of two different eyes, or of different places: their fine detail does "
        "not match. Do not trust the change until you have checked the files and the alignment."
    )
    VISITS_SAME_SCAN = "Both visits are the very same scan: check the files."
    VISITS_MIRRORED = (
        "The visits match only if the {visit} one has {sides}, so it was compared that way. Its "
        "sides were not stated: check them."
    )
    VISITS_EYE_BORROWED = "The {visit} visit does not say which eye it is, and was taken for {eye}."
    VISITS_OTHER_PATTERN = (
        "One visit is a raster and the other a radial scan, so they are compared only along the "
        "lines of the sparser one."
    )
    VISITS_OTHER_DIAMETER = (
        "The circles are {first_mm:.2f} and {second_mm:.2f} mm across. The RNFL is thinner on a "
        "wider one, so some of the change may come from that."
    )
    VISITS_OTHER_MODEL = (
        "The visits were segmented with different models ({first} and {second}), whose "
        "differences pass for change. Segment both with the same one."
    )
    VISITS_OTHER_EDGE = (
        "OS-RPE follows another edge in each visit, so the layers beside it are left out. Segment "
        "both with the same model."
    )
    VISITS_OTHER_DEVICE = (
        "The rows are {first:.3g} µm high in the first visit and {second:.3g} µm in the second. If "
        "the devices differ, so do their thicknesses, by more than the interval."
    )
    VISITS_NO_WIDTH = (
        "The lateral spacing is unknown, so the scans were taken to be equally {size}: check that "
        "they are."
    )
    VISITS_LITTLE_OVERLAP = (
        "The visits share only {share:.0%} of the {whole}, and the change is that of this part."
    )
    VISITS_ALIGNED_BY_HAND = "The visits were aligned by hand."
    VISITS_SECOND_FOVEA = "The grid is centred on the second visit's fovea, {why}."
    VISITS_FOVEAS_APART = (
        "The foveas that were placed by hand lie {distance_um:.0f} µm apart once the visits are "
        "aligned. The first visit's was used: check both, and the alignment."
    )

    # A sentence that has no code: a user's own, or one that an earlier release saved
    TEXT = "{text}"


class Note(str):
    """A sentence for the user that keeps the ``code`` and the ``values`` that it was made from."""

    code: Code
    values: dict[str, Any]

    def __new__(cls, code: Code, **values: Any) -> Self:
        note = super().__new__(cls, code.value.format(**values))
        note.code, note.values = code, values
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[Code], dict[str, Any]]:
        return (self.code,), self.values

    @classmethod
    def of(cls, sentence: str) -> Note:
        """The note itself, or a plain sentence as a note."""
        return sentence if isinstance(sentence, Note) else cls(Code.TEXT, text=sentence)

    def as_dict(self) -> dict[str, Any]:
        """The code's name and the values, for JSON."""
        return {"code": self.code.name, "values": self.values}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Note:
        """The inverse of ``as_dict``."""
        return cls(Code[plain["code"]], **plain["values"])


def without(notes: Iterable[str], *codes: Code) -> tuple[str, ...]:
    """The notes that have none of these codes."""
    return tuple(note for note in notes if Note.of(note).code not in codes)


def has(notes: Iterable[str], code: Code) -> bool:
    """Whether one of the notes has this code."""
    return any(Note.of(note).code is code for note in notes)
