"""Fit the interval for change on the Duke training eyes, and write it into the package.

Interleaved B-scans of one volume are two scans of one eye, at several densities. A copy with
more noise shows what a whole scan's errors share, but no more, since it has the same speckle.
"""

from __future__ import annotations

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import arguments, table
from revisit import only, segmented, with_noise
from scipy.optimize import brentq, minimize

import octlayers
from octlayers.analysis.change import amounts, comparable, comparison, noise
from octlayers.analysis.change.differences import Pairing
from octlayers.analysis.change.matching import match
from octlayers.core.segmentation import STDS_FOR_95

TRAINING_EYES = [f"duke/subject0{number}.npz" for number in range(1, 6)]
NOISIER = "the same B-scans, noisier"
# Each pair's B-scans, and whether its second visit is the noisier copy.
PAIRS = {
    "odd and even": [(np.s_[::2], np.s_[1::2], False), (np.s_[1::2], np.s_[::2], True)],
    "every third": [(np.s_[::3], np.s_[1::3], False), (np.s_[2::3], np.s_[1::3], False)],
    "every fourth": [(np.s_[::4], np.s_[2::4], False), (np.s_[1::4], np.s_[3::4], False)],
    "every fourth and every second": [(np.s_[::4], np.s_[1::2], False)],
    NOISIER: [(np.s_[:], np.s_[:], True)],
}
FREE = ("stretch", "bscan", "gap")
FREEDOM = 5  # of the Student's t that the changes are taken to follow, since their tails are long
ASCAN_STEP = 37
LEAST_FLUID_UM3 = 2e6  # the interval of less is mostly that of a cyst that goes unseen
SCAN = noise.TERMS.index("scan")
WHOLE = {"sectors": -1, "fluid": 0}  # where "all" comes

Sample = tuple[np.ndarray, np.ndarray]  # changes, and their terms along a first axis


def samples(before: octlayers.Segmentation, after: octlayers.Segmentation) -> dict[str, Sample]:
    first, second, _ = comparable.visits(before, after, None)
    pairing = Pairing(match(first, second, None, None))
    ascans = comparison.thickness_differences(pairing)
    sectors = comparison.by_sector(pairing, ascans, first.centre.fovea_um)
    terms = noise.terms_of_ascans(ascans).reshape(len(noise.TERMS), -1)
    found = {
        "sectors": (sectors.change_um, sectors.terms),
        "ascans": (ascans.change.ravel()[::ASCAN_STEP], terms[:, ::ASCAN_STEP]),
    }
    if fluid := amounts.fluid_sums(pairing, first.centre.fovea_um):
        volumes, change, terms = fluid[1]
        found["fluid"] = np.where(volumes + change / 2 > LEAST_FLUID_UM3, change, np.nan), terms
    return found


def pooled(several: list[Sample]) -> Sample:
    changes = np.concatenate([change.ravel() for change, _ in several])
    terms = np.concatenate([terms.reshape(len(terms), -1) for _, terms in several], axis=1)
    known = np.isfinite(changes) & (terms.sum(axis=0) > 0)
    return changes[known], terms[:, known].astype(float)


def fitted(changes: np.ndarray, terms: np.ndarray, of_scan: float) -> np.ndarray:
    """The most likely of the ``FREE`` factors, raised until the interval holds 95%."""
    fixed = np.array([{"scan": of_scan, "alignment": 1.0}.get(term, 0.0) for term in noise.TERMS])
    is_free = np.isin(noise.TERMS, FREE) & terms.any(axis=1)

    def factors(logs: np.ndarray) -> np.ndarray:
        return fixed + np.exp(logs) * is_free

    def cost(logs: np.ndarray) -> float:
        variance = factors(logs) @ terms
        spread = (FREEDOM + 1) * np.log1p(changes**2 / variance / FREEDOM)
        return float(np.mean(np.log(variance) + spread))

    likely = minimize(cost, np.full(len(terms), -2.0), bounds=[(-12, 4)] * len(terms)).x

    def excess(step: float) -> float:
        return (
            np.quantile(np.abs(changes) / np.sqrt(factors(likely + step) @ terms), 0.95)
            - STDS_FOR_95
        )

    return factors(likely + (brentq(excess, 0, 8) if excess(0) > 0 else 0))


def shared_by_scan(noisier: list[Sample], whole: int) -> float:
    """The factor of what a whole scan shares. All else averages out in its largest region."""
    changes, terms = pooled([(change[:, whole], terms[..., whole]) for change, terms in noisier])
    return float(np.mean(changes**2 / terms[SCAN]))


def within(sample: Sample, factors: np.ndarray) -> str:
    changes, terms = sample
    return f"{np.mean(np.abs(changes) <= STDS_FOR_95 * np.sqrt(factors @ terms)):.1%}"


def main() -> None:
    given = arguments(__doc__, model="by default the bundled one")
    found: dict[str, dict[str, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    for seed, name in enumerate(TRAINING_EYES):
        scan, result = segmented(given.data / name, given.model)
        noisier = octlayers.segment(with_noise(scan, seed), given.model)
        for title, pairs in PAIRS.items():
            for first, second, is_noisier in pairs:
                after = only(noisier if is_noisier else result, second)
                for of, sample in samples(only(result, first), after).items():
                    found[of][title].append(sample)

    factors = {
        of: fitted(
            *pooled([one for title in PAIRS if title != NOISIER for one in by_pair[title]]),
            shared_by_scan(by_pair[NOISIER], WHOLE[of]) if of in WHOLE else 0.0,
        )
        for of, by_pair in found.items()
    }
    if "fluid" not in factors:
        raise SystemExit("This model finds no fluid, so the interval of fluid cannot be fitted.")
    plain = {
        of: dict(zip(noise.TERMS, one.round(6).tolist(), strict=True))
        for of, one in factors.items()
    }
    Path(noise.__file__).with_name(noise.FILE).write_text(json.dumps(plain, indent=2) + "\n")
    table(
        "Factors",
        ["Of", *noise.TERMS],
        [[of, *map(str, one.values())] for of, one in plain.items()],
    )
    table(
        "Within the interval, on the eyes that it was fitted to",
        ["B-scans", *found],
        [
            [title, *(within(pooled(found[of][title]), factors[of]) for of in found)]
            for title in PAIRS
        ],
    )


if __name__ == "__main__":
    main()
