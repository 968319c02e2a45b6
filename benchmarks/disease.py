"""Measure a model on diseased and unusual test scans: python benchmarks/disease.py DATA"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import parse

import masked_sets
import numpy as np
import perturb
from accuracy import eyes, score
from common import AXIAL_UM, DUKE_VOLUME, TEST_EYES, arguments, table
from scipy.stats import spearmanr

import octlayers
from octlayers import LabelledScan, Scan, Segmentation
from octlayers.analysis.elevation import elevation_map
from octlayers.analysis.groups import QUALITY_INDEX, SHAPE_TERM, compare_groups
from octlayers.core.boundaries import BM, ILM, INL_OPL, IS_OS, OS_RPE
from octlayers.core.lesions import Lesion
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.model.strangeness import strangeness

SILENT_UM = 20.0
HEYEX_NAMES = {"ILM": ILM, "INL": INL_OPL, "PR1": IS_OS, "RPE": OS_RPE, "BM": BM}
PHOTOGRAPHS = ("astronaut", "brick", "camera", "cat", "coffee", "coins", "moon", "retina", "text")


def lesion_figures(data: Path, model: str | None) -> dict[str, float]:
    return dict(octlayers.evaluate(masked_sets.lesions(data), model).lesions)


def elevation_figures(data: Path, model: str | None) -> dict[str, float]:
    """The elevated area of a B-scan against the outlined one, both in pixels.

    Pictures with bright material on the RPE are left out, since that hides where the RPE is.
    """
    areas = []
    for example in masked_sets.lesions(data):
        outlined = np.sum(example.lesions == Lesion.DETACHMENT)
        if outlined and not np.any(example.lesions == Lesion.SUBRETINAL_MATERIAL):
            heights = elevation_map(octlayers.segment(example.scan, model))
            areas.append((np.nansum(heights) / AXIAL_UM, outlined))
    elevated, outlined = np.transpose(areas)
    return {
        "Elevated area: pictures": len(areas),
        "Elevated area: correlation with the outlined": np.corrcoef(elevated, outlined)[0, 1],
        "Elevated area: rank correlation": spearmanr(elevated, outlined).statistic,
        "Elevated area: median share of the outlined": np.median(elevated / outlined),
    }


def pictures(data: Path, model: str | None) -> Iterator[tuple[str, Scan, Segmentation]]:
    for name, scan in masked_sets.kermany(data).items():
        yield name, scan, octlayers.segment(scan, model)


def paper_figures(segmented: list[tuple[str, Scan, Segmentation]]) -> dict[str, float]:
    """How well the paper's own measures tell diseased pictures from healthy ones."""
    healthy = [result for name, _, result in segmented if name.startswith("NORMAL")]
    diseased = [result for name, _, result in segmented if not name.startswith("NORMAL")]
    curves = compare_groups(healthy, diseased)
    return {
        f"AUC of the {name} in kermany/test": curves[name].auc
        for name in (SHAPE_TERM, QUALITY_INDEX)
    }


def has_blank_centre(result: Segmentation) -> bool:
    columns = result.boundaries.shape[2]
    return bool(np.mean(~result.has_retina[0, columns // 4 : 3 * columns // 4]) > 0.02)


def pigmentosa(data: Path) -> LabelledScan:
    """The export with those of its lines that people corrected."""
    path = data / "pigmentosa" / "export.xml"
    example = octlayers.read_labelled(path, "device").with_boundaries(list(HEYEX_NAMES.values()))
    images = [one for one in parse(path).iter("Image") if one.findtext("ImageType/Type") == "OCT"]
    for rows, image in zip(example.boundaries, images, strict=True):
        lines = image.iter("SegLine")
        manual = {one.findtext("Name") for one in lines if one.findtext("Manual") == "true"}
        rows[[name not in manual for name in HEYEX_NAMES]] = np.nan
    return example


def pigmentosa_figures(data: Path, model: str | None) -> dict[str, float]:
    example = pigmentosa(data)
    result = octlayers.segment(example.scan, model)
    index = [result.names.index(name) for name in example.names]
    error = np.abs(result.boundaries[:, index] - example.boundaries)
    silent = (error * AXIAL_UM > SILENT_UM) & (error > STDS_FOR_95 * result.std[:, index])
    per_bscan = np.ma.masked_invalid(error[:, example.names.index(INL_OPL)]).mean(axis=1)
    return {
        "Pigmentosa: INL-OPL, µm": float(per_bscan.mean() * AXIAL_UM),
        "Pigmentosa: silent errors": float(silent.sum() / np.isfinite(example.boundaries).sum()),
    }


def labelled_figures(data: Path, model: str | None) -> dict[str, float]:
    figures, clean = {}, score(eyes(data, "Miami"), model).error_um
    changes = {"darkest 75% black": perturb.clipped, "bent to 2 rows a column": perturb.bent}
    for title, change in changes.items():
        scored = score(eyes(data, "Miami"), model, change)
        figures[f"Miami, {title}: added µm"] = scored.error_um - clean
        figures[f"Miami, {title}: blank"] = scored.missed
    return figures


def edge_figures(data: Path, model: str | None) -> dict[str, float]:
    """How far the median thickness of the RPE steps from one B-scan to the next."""
    figures = {}
    for name in TEST_EYES["Duke"]:
        result = octlayers.segment(octlayers.read(data / name), model)
        top, bottom = (result.boundaries[:, result.names.index(one)] for one in (OS_RPE, BM))
        steps = np.abs(np.diff(np.nanmedian(bottom - top, axis=1))) * AXIAL_UM
        figures[f"{name}: largest step of the RPE between B-scans, µm"] = float(np.nanmax(steps))
    return figures


def photograph(name: str) -> Scan:
    """One of scikit-image's everyday pictures, in grey."""
    from skimage import data

    image = getattr(data, name)()
    return Scan(image if image.ndim == 2 else image.mean(axis=2))


def refusal_figures(data: Path, model: str | None) -> dict[str, float]:
    """The share of the A-scans that get layers where there are none."""
    shares = []
    for name in PHOTOGRAPHS:
        try:
            shares.append(octlayers.segment(photograph(name), model).has_retina.mean())
        except octlayers.OrientationError:
            shares.append(1.0)  # taken for a retina that is turned
    upright = octlayers.read(data / DUKE_VOLUME).select(range(5, 60, 10))
    folded, mirrored = perturb.folded(upright, octlayers.segment(upright, model))
    return {
        "Layers on photographs": float(np.mean(shares)),
        "Layers on a folded retina": float(
            octlayers.segment(folded, model).has_retina[mirrored].mean()
        ),
    }


def main() -> None:
    options = arguments(__doc__, model="a model in place of the default")
    data, model = options.data, options.model
    segmented = list(pictures(data, model))
    limit = octlayers.load_model(model).familiar_up_to or np.inf
    figures = {
        **lesion_figures(data, model),
        **elevation_figures(data, model),
        "Blank centres in kermany/test": np.mean([has_blank_centre(r) for *_, r in segmented]),
        "Called unfamiliar in kermany/test": np.mean(
            [strangeness(r.terms[0]) > limit for *_, r in segmented]
        ),
        **paper_figures(segmented),
        **pigmentosa_figures(data, model),
        **labelled_figures(data, model),
        **edge_figures(data, model),
        **refusal_figures(data, model),
    }
    table("Disease", ["Measure", "Value"], ((name, f"{x:.3f}") for name, x in figures.items()))


if __name__ == "__main__":
    main()
