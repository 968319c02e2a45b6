"""The options that name labelled scans, for train and evaluate."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

import octlayers
from octlayers.cli import common
from octlayers.core.boundaries import IZ_EDGE
from octlayers.core.errors import InputError
from octlayers.core.files import display_name
from octlayers.core.labels import LabelledScan


def add_options(parser: ArgumentParser) -> None:
    """Add the scans, and what is known of them."""
    parser.add_argument("scans", nargs="*", metavar="SCAN", help="labelled scans")
    parser.add_argument(
        "--diseased",
        nargs="+",
        default=[],
        metavar="SCAN",
        help="further ones, which do not define what is normal",
    )
    parser.add_argument("--labels", nargs="+", help='a label file for each scan, or "device"')
    parser.add_argument(
        "--label-names",
        nargs="+",
        metavar="NAME",
        help="for labels without names: the boundaries from the top, or layers as in 1=RNFL",
    )
    parser.add_argument(
        "--fluid",
        nargs=2,
        action="append",
        default=[],
        metavar=("SCAN", "MASK"),
        help="a fluid mask that does not lie beside its scan as NAME_fluid.*; may be repeated",
    )
    parser.add_argument(
        "--size-mm",
        nargs="+",
        action="append",
        default=[],
        metavar=("DEPTH WIDTH SCAN", "SCAN"),
        help="the size of these scans' B-scans, in place of --spacing; may be repeated",
    )
    parser.add_argument("--boundaries", nargs="+", metavar="NAME", help="use only these")
    parser.add_argument(
        "--same-eye",
        nargs="+",
        action="append",
        default=[],
        metavar="SCAN",
        help="keep these in one fold; may be repeated",
    )
    parser.add_argument(
        "--no-retina", metavar="CSV", help="boxes that show no retina, such as the optic disc"
    )
    parser.add_argument(
        "--unlabelled",
        nargs="+",
        default=[],
        metavar="SCAN",
        help="scans without labels, which a network labels for itself",
    )
    parser.add_argument(
        "--unlabelled-healthy",
        nargs="+",
        default=[],
        metavar="SCAN",
        help="further ones, of healthy eyes: they help to define what is normal",
    )
    parser.add_argument(
        "--eye-in-name",
        metavar="REGEX",
        help="scans whose names have the same match for this stay in one fold",
    )
    parser.add_argument(
        "--os-rpe-on-iz",
        nargs="+",
        default=[],
        metavar="SCAN",
        help="those whose OS-RPE is drawn on the interdigitation zone, not on the RPE itself",
    )


def read_examples(options: Namespace) -> list[LabelledScan]:
    """The healthy scans, then the diseased, then the unlabelled with their healthy ones last."""
    from octlayers.io.labels.label_files import DEVICE
    from octlayers.io.labels.no_retina import with_no_retina

    paths = [Path(scan) for scan in (*options.scans, *options.diseased)]
    labels = options.labels or [None] * len(paths)
    if labels == [DEVICE]:
        labels = [DEVICE] * len(paths)
    if not paths or len(labels) != len(paths):
        raise InputError("Name one or more labelled scans, and with --labels one file for each.")
    unlabelled = list(map(Path, (*options.unlabelled, *options.unlabelled_healthy)))
    eyes = _eyes(options, paths + unlabelled)
    on_iz = _among(options.os_rpe_on_iz, paths, "--os-rpe-on-iz")
    masks = {_among([scan], paths, "--fluid").pop(): mask for scan, mask in options.fluid}
    sizes = _sizes(options, paths + unlabelled)
    read = [
        _read(path, own, masks.get(path.resolve()), options)
        for path, own in zip(paths, labels, strict=True)
    ]
    read += [LabelledScan.without_points(common.read_scan(path, options)) for path in unlabelled]
    if missing := set(options.boundaries or ()).difference(*(one.names for one in read)):
        raise InputError(f"No scan has labels for {', '.join(sorted(missing))}.")
    examples = []
    for number, (path, example) in enumerate(zip(paths + unlabelled, read, strict=True)):
        if options.boundaries:
            example = example.with_boundaries([n for n in example.names if n in options.boundaries])
        if size := sizes.get(path.resolve()):
            spacing = example.scan.spacing_um[0], *np.divide(size, example.scan.data.shape[1:])
            example = replace(example, scan=example.scan.replace(spacing_um=spacing))
        edge = IZ_EDGE if path.resolve() in on_iz else example.os_rpe
        healthy = not len(options.scans) <= number < len(paths) + len(options.unlabelled)
        examples.append(
            replace(example, eye=eyes.get(path.resolve(), ""), healthy=healthy, os_rpe=edge)
        )
    if options.no_retina:
        return with_no_retina(examples, paths + unlabelled, Path(options.no_retina))
    return examples


def _read(path: Path, labels: str | None, fluid: str | None, options: Namespace) -> LabelledScan:
    """Read a scan with its labels, and say where the options contradict its file."""
    from octlayers.io.scan_options import conflicts

    how = {name: getattr(options, name) for name in ("label_names", "series", "axes", "turn")}
    stated = octlayers.read_labelled(path, labels, fluid=fluid, **how)
    scan = stated.scan.adjusted(options.spacing, options.laterality, options.pattern)
    common.note_on(path, conflicts(stated.scan, scan))
    return replace(stated, scan=scan)


def _sizes(options: Namespace, paths: list[Path]) -> dict[Path, tuple[float, float]]:
    """The depth and width in µm of each scan for which an option gives them."""
    sizes: dict[Path, tuple[float, float]] = {}
    for values in options.size_mm:
        try:
            depth, width = (1000 * float(value) for value in values[:2])
        except ValueError:
            depth = width = 0
        if not (depth > 0 and width > 0 and values[2:]):
            raise InputError("--size-mm takes a depth and a width in mm, and then the scans.")
        sizes |= dict.fromkeys(_among(values[2:], paths, "--size-mm"), (depth, width))
    return sizes


def _eyes(options: Namespace, paths: list[Path]) -> dict[Path, str]:
    """The eye of each scan for which an option names one."""
    eyes = {}
    if options.eye_in_name:
        try:
            pattern = re.compile(options.eye_in_name)
        except re.error as error:
            raise InputError(f"--eye-in-name is no regular expression: {error}.") from None
        matches = {path.resolve(): pattern.search(path.name) for path in paths}
        eyes = {path: f"match {match[0]}" for path, match in matches.items() if match}
        if not eyes:
            raise InputError("--eye-in-name matches the name of no scan.")
    for number, group in enumerate(options.same_eye):
        eyes |= dict.fromkeys(_among(group, paths, "--same-eye"), f"eye {number}")
    return eyes


def _among(names: list[str], paths: list[Path], flag: str) -> set[Path]:
    """The scans that an option names, which must be among ``paths``."""
    named = {Path(name).resolve() for name in names}
    if strangers := named - {path.resolve() for path in paths}:
        stranger = display_name(strangers.pop().name)
        raise InputError(f"{flag} names {stranger}, which is not among the scans.")
    return named
