"""Measure fluid, other makers' scans and steadiness: python benchmarks/comparable.py DATA"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import masked_sets
import numpy as np
import perturb
from accuracy import eyes, score
from common import EDGES, TEST_EYES, arguments, table
from contact_sheet import write_sheets
from scipy.signal import find_peaks
from stages import stage_table

import octlayers
from octlayers import LabelledScan, Scan, Segmentation
from octlayers.core.boundaries import INL_OPL, OPL_ONL, layer_spans
from octlayers.core.fluid_labels import FluidLabel, is_fluid
from octlayers.core.lesions import Lesion
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.model.model import Model
from octlayers.training.curves import resample
from octlayers.training.fluid_scores import Overlap, overlaps, relative_error
from octlayers.training.lesion_limits import lesion_rows
from octlayers.training.lesion_scores import lesion_scores, mean_scores

Segmented = Sequence[tuple[LabelledScan, Segmentation]]
Row = tuple[str, object]
SPECK_PIXELS = 50
SPIKE_UM, SPIKE_WIDTH_UM = 30, 200  # a zigzag's teeth are at least so high, and at most so wide


def dice(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> float:
    """Pooled over pairs of boolean masks."""
    both, total = np.sum([((a & b).sum(), a.sum() + b.sum()) for a, b in pairs], axis=0)
    return float(2 * both / total)


def duke_rows(duke: Segmented) -> Iterator[Row]:
    first, second = ([getattr(one, n) for one, _ in duke] for n in ("fluid", "second_fluid"))
    ours = [result.fluid_mask() for _, result in duke]
    for title, ones, others in (
        ("against the first grader", ours, first),
        ("against the second grader", ours, second),
        ("of the graders with each other", first, second),
    ):
        pairs = [
            (is_fluid(a) & (b != FluidLabel.UNSEEN), is_fluid(b) & (a != FluidLabel.UNSEEN))
            for a, b in zip(ones, others, strict=True)
        ]
        yield f"Duke: Dice {title}", dice(pairs)


def kind_rows(title: str, pictures: Segmented, kind: FluidLabel) -> Iterator[Row]:
    """Over the pictures that outline some of it, and over all that have a mask for it."""
    pairs = [(result.fluid_mask() == kind, one.fluid == kind) for one, result in pictures]
    some = [pair for pair in pairs if pair[1].any()]
    name = f"{title}: Dice of {kind.name.lower()} fluid"
    yield f"{name}, in the {len(some)} pictures that outline it", dice(some)
    yield f"{name}, in all {len(pairs)} with a mask", dice(pairs)


def outline_rows(title: str, pictures: Segmented) -> Iterator[Row]:
    scores, held = [], []
    for one, result in pictures:
        if one.lesions is not None:
            mask, found = one.lesions[0], result.boundaries[0]
            scores.append(lesion_scores(mask, result.names, found, result.row_um))
            bases = lesion_rows(mask * (mask == Lesion.DETACHMENT), result.names)
            errors = np.abs(found - bases) / result.std[0]
            held.extend(errors[np.isfinite(errors)] <= STDS_FOR_95)
    yield from ((f"{title}: {name}", value) for name, value in mean_scores(scores).items())
    yield f"{title}: bases of drusen within 1.96 std of BM", f"{np.mean(held):.1%}"


def interval_rows(title: str, segmented: Segmented, margins: tuple[float, float]) -> Iterator[Row]:
    """How often the outlined amount lies in the interval, where fluid was outlined or found."""
    held, wholes = [], []
    for one, result in segmented:
        pixel_um2, own = result.row_um * result.column_um, []
        for bscan, mask in enumerate(() if one.fluid is None else one.fluid):
            patch = result.fluid_patch(bscan)
            assert patch is not None
            own += overlaps(mask, patch.within(mask.shape), result.has_retina[bscan]).values()
        held += [
            relative_error(each, pixel_um2)
            for each in own
            if each.found or each.outlined > each.blank
        ]
        if len(one.scan.data) > 1:
            wholes.append(relative_error(Overlap(*np.sum(own, axis=0)), pixel_um2))
    for errors, what in ((held, "areas"), (wholes, "sums over an eye")):
        if errors:
            inside = sum(-margins[0] <= error <= margins[1] for error in errors)
            yield f"{title}: outlined {what} within the interval", f"{inside} of {len(errors)}"


def healthy_rows(data: Path, model: Model, kermany: dict[str, Segmentation]) -> Iterator[Row]:
    bare = masked_sets.healthy_cirrus(data)
    sized = [octlayers.segment(masked_sets.at_cirrus_size(scan), model) for scan in bare]
    sets = {
        "Miami": [octlayers.segment(one.scan, model) for one in eyes(data, "Miami")],
        "kermany": [result for name, result in kermany.items() if name.startswith("NORMAL")],
        "cirrus_healthy": sized,
    }
    sets["all"] = [result for results in sets.values() for result in results]
    for title, results in sets.items() if model.finds_fluid else ():
        pixels = np.concatenate([(one.fluid_mask() > 0).sum(axis=(1, 2)) for one in results])
        wet = f"{(pixels > SPECK_PIXELS).sum()} of {len(pixels)}"
        yield f"Healthy, {title}: pictures with over {SPECK_PIXELS} pixels of fluid", wet
    unsized = [octlayers.segment(scan, model) for scan in bare]
    for title, results in (("with", sized), ("without", unsized)):
        ranks = np.array([result.abnormality_percentile[0] for result in results])
        count = f"{(ranks > 95).sum()} of {np.isfinite(ranks).sum()} scored, of {len(ranks)}"
        yield f"cirrus_healthy {title} a spacing: above the 95th percentile", count


def zigzags(result: Segmentation) -> bool:
    """Whether INL-OPL or OPL-ONL has two or more narrow, tall teeth."""
    for name in (INL_OPL, OPL_ONL):
        curve = result.boundaries[0, result.names.index(name)] * result.row_um
        width = (None, SPIKE_WIDTH_UM / result.column_um)
        teeth = (
            find_peaks(side * curve[np.isfinite(curve)], prominence=SPIKE_UM, width=width)[0]
            for side in (1, -1)
        )
        if sum(map(len, teeth)) >= 2:
            return True
    return False


def layer_rows(data: Path, model: Model) -> Iterator[Row]:
    for group, edge in EDGES.items():
        scored = score(eyes(data, group), model)
        yield f"{group}, edge {edge}: error, µm", scored.error_um
        yield f"{group}, edge {edge}: labels within 1.96 std", f"{scored.coverage:.1%}"


def thickness_um(scan: Scan, model: Model, columns: int) -> np.ndarray:
    """(B-scans, layers, columns), for each layer between neighbouring boundaries and the whole."""
    rows = resample(octlayers.segment(scan, model).boundaries, columns)
    top, bottom = np.transpose(list(layer_spans(model.names).values()))
    return (rows[:, bottom] - rows[:, top]) * scan.spacing_um[1]


def steadiness_table(data: Path, model: Model) -> None:
    """The largest change of a layer's mean thickness in an eye, over its labelled B-scans."""
    changes = {
        "noise of 4%": perturb.with_noise(0.04),
        "noise of 8%": perturb.with_noise(0.08),
        "gain of 0.7": perturb.with_gain(0.7),
        "gain of 1.3": perturb.with_gain(1.3),
        "resized by 0.9": perturb.resized(0.9),
        "resized by 1.1": perturb.resized(1.1),
    }
    layers, rows = list(layer_spans(model.names)), {title: [title] for title in changes}
    for group in TEST_EYES:
        scans = [one.scan for one in eyes(data, group)]
        before = [thickness_um(scan, model, scan.data.shape[2]) for scan in scans]
        for title, change in changes.items():
            moves = [
                np.nanmean(thickness_um(change(scan), model, own.shape[2]) - own, axis=(0, 2))
                for scan, own in zip(scans, before, strict=True)
            ]
            worst = np.abs(moves).max(axis=0)
            rows[title].append(f"{worst.max():.2f} ({layers[worst.argmax()]})")
    table("Largest change in a mean thickness (µm)", ["Change", *TEST_EYES], rows.values())


def fluid_rows(sets: dict[str, Segmented], with_cysts: Segmented, model: Model) -> Iterator[Row]:
    yield from duke_rows(sets["Duke"])
    yield from kind_rows("lesions", sets["lesions"], FluidLabel.INTRARETINAL)
    yield from kind_rows("lesions", sets["lesions"], FluidLabel.SUBRETINAL)
    yield from kind_rows("cirrus", with_cysts, FluidLabel.INTRARETINAL)
    for title, segmented in sets.items() if model.fluid_margins else ():
        yield from interval_rows(title, segmented, model.fluid_margins)


def main() -> None:
    options = arguments(
        __doc__, model="a model in place of the default", sheets="a folder for contact sheets"
    )
    data, model = options.data, octlayers.load_model(options.model)
    readers = {
        "Duke": masked_sets.duke_fluid,
        "lesions": masked_sets.lesions,
        "cirrus": masked_sets.cirrus,
    }
    sets: dict[str, Segmented] = {
        title: [(one, octlayers.segment(one.scan, model)) for one in read(data)]
        for title, read in readers.items()
    }
    scans = masked_sets.kermany(data)
    kermany = {name: octlayers.segment(scan, model) for name, scan in scans.items()}
    header = ["Measure", "Value"]
    if model.finds_fluid:
        named = zip(masked_sets.cirrus_paths(data), sets["cirrus"], strict=True)
        with_cysts = [
            own for path, own in named if path.with_name(f"{path.stem}_cyst.png").exists()
        ]
        table("Fluid", header, fluid_rows(sets, with_cysts, model))
    outlines = (row for title in ("lesions", "cirrus") for row in outline_rows(title, sets[title]))
    jagged = f"{sum(map(zigzags, kermany.values()))} of {len(kermany)}"
    table("Boundaries", header, [*layer_rows(data, model), *outlines, ("kermany: zigzags", jagged)])
    table("Healthy eyes", header, healthy_rows(data, model, kermany))
    if options.sheets:
        write_sheets([(name, scans[name], kermany[name]) for name in scans], Path(options.sheets))
    steadiness_table(data, model)
    stage_table(data, model)


if __name__ == "__main__":
    main()
