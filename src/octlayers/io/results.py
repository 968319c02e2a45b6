"""The result file: an ``.npz`` that NumPy alone can open."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.errors import InputError
from octlayers.io import archive
from octlayers.io.files import PathLike, reading, replacing
from octlayers.scan import AXES, PATTERNS, Scan, checked_laterality, checked_spacing
from octlayers.segmentation import QUANTILE_LEVELS, TERMS, Segmentation

FORMAT, VERSION = "octlayers-result", 1
_DETAILS = (
    "rows", "laterality", "pattern", "first_bscan", "error_model", "fovea", "notes",
    "scan_fingerprint", "model_name", "model_checksum", "settings", "version",
)  # fmt: skip


def save(result: Segmentation, path: PathLike, scan: Scan | None = None) -> None:
    """Write a result atomically, with the scan's pixels as ``volume`` if it is given."""
    arrays = {
        **result.bscan_arrays(),
        "names": np.array(result.names),
        "nodes": result.nodes,
        "corrections": result.corrections,
        "spacing_um": np.array(result.spacing_um),
    }
    if result.positions_um is not None:
        arrays["positions_um"] = result.positions_um
    if scan is not None:
        check_match(scan, result)
        arrays["volume"] = scan.data
    details = {name: getattr(result, name) for name in _DETAILS} | {
        "scan_axes": AXES,
        "boundary_axes": (AXES[0], "boundary", AXES[2]),
        "term_names": TERMS,
        "quantile_levels": QUANTILE_LEVELS,
    }
    with replacing(path) as temporary:
        temporary.write_bytes(archive.pack(FORMAT, VERSION, details, arrays))


def load_segmentation(path: PathLike) -> Segmentation:
    """Open a result that ``Segmentation.save`` wrote."""
    path = Path(path)
    with reading(path, "result file"):
        arrays = archive.read_npz(path, set(archive.npz_keys(path)) - {"volume"})
        header = archive.header(arrays, FORMAT, VERSION)
        details = {name: header[name] for name in _DETAILS}
        bscans, _, columns = arrays["boundaries"].shape
        if details["pattern"] not in PATTERNS or arrays["corrections"].shape[1:] != (4,):
            raise ValueError("its pattern or its corrections are invalid")
        details |= {
            "laterality": checked_laterality(details["laterality"]),
            "fovea": details["fovea"] and tuple(details["fovea"]),
            "notes": tuple(details["notes"]),
        }
        result = Segmentation.blank(
            [str(name) for name in arrays["names"]],
            (bscans, details.pop("rows"), columns),
            arrays["nodes"],
            spacing_um=checked_spacing(arrays["spacing_um"].tolist()),
            positions_um=arrays.get("positions_um"),
            corrections=arrays["corrections"],
            **details,
        )
        for name, target in result.bscan_arrays().items():
            if arrays[name].shape != target.shape:
                raise ValueError(f"its array {name} has the wrong shape")
            target[...] = arrays[name]
        return result


def is_result(path: Path) -> bool:
    """Whether a file is one of our results, judging by its keys alone."""
    try:
        return {"header", "boundaries", "std"} <= set(archive.npz_keys(path))
    except Exception:
        return False


def check_match(scan: Scan, result: Segmentation) -> None:
    """Raise ``InputError`` unless the result was made from this scan."""
    if scan.data.shape != result.scan_shape:
        raise InputError(
            f"The result is for a scan of shape {result.scan_shape}, not {scan.data.shape}."
        )
    if result.scan_fingerprint and result.scan_fingerprint != scan.fingerprint():
        raise InputError("The result was made from another scan, or one turned another way.")
