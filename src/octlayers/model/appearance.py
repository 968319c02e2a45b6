"""The interface of appearance models, and the settings of inference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from octlayers.compute.backend import IMPOSSIBLE, Backend
from octlayers.core.errors import InputError
from octlayers.model.band import Band


@dataclass(frozen=True)
class Settings:
    """How appearance and shape are combined. The defaults are the paper's.

    Attributes
    ----------
    discriminative
        Use p(c|y) instead of p(y|c).
    boundary_terms, layer_terms
        The paper's switches βᵗ and βˡ.
    inflation
        The factor on the variance of a column given all other columns.
    link_inflation
        The factor on the variance of a boundary given the one above.
    guide_floor, link_floor
        The most, in nats, that either of those Gaussians may count against a row.
        Low floors are heavy tails, which let a clear image overrule the prior.
    depth
        How far below the best row, in nats, a row is still followed.
    robust_start
        Start q_b from a fit that weights each point by its certainty.
    tolerance
        Stop when the boundaries move by less than this on average, in working rows.
    os_rpe
        The edge that OS-RPE follows, if the network has learnt two. "" is the RPE's own.
    os_rpe_of_norms
        The edge that it follows in the healthy norms, if that is known.
    overhang
        The working rows by which the outermost boundaries may lie beyond the image, and the
        A-scan still get boundaries.
    bm_stiffness
        The penalty on BM's bending from node to node, or 0 to leave BM to the shape prior alone.
    sure_of_retina
        The probability of retina below which a node is in doubt. Doubtful nodes get no boundaries
        beside an optic disc, nor in a picture that consists of them.
    scores_lesions
        Whether the abnormality counts local lesions. Models of release 0.1.0 do not.
    other_device, width_unknown, depth_unknown
        What ``Model.for_scan`` found of the scan at hand. The depth counts as known in a scan
        with as many rows as those of the model's own device.
    """

    discriminative: bool = True
    boundary_terms: bool = True
    layer_terms: bool = False
    inflation: float = 10.0
    link_inflation: float = 1.0
    guide_floor: float = 1e4
    link_floor: float = 16.0
    depth: float = 14.0
    robust_start: bool = False
    tolerance: float = 0.05
    max_rounds: int = 20
    os_rpe: str = ""
    os_rpe_of_norms: str = ""
    overhang: float = 0.0
    bm_stiffness: float = 0.0
    sure_of_retina: float = 0.5
    scores_lesions: bool = False
    other_device: bool = False
    width_unknown: bool = False
    depth_unknown: bool = False

    @property
    def is_posterior(self) -> bool:
        """Whether the evidence is a log-probability, so that its size means something."""
        return self.discriminative and not self.layer_terms

    def with_terms(
        self, *, gaussian: bool, discriminative: bool, boundary_terms: bool, layer_terms: bool
    ) -> Settings:
        """These settings with the paper's switches set, which only ``gaussian`` appearance has."""
        if not (boundary_terms or layer_terms):
            raise InputError("Turn on the boundary terms, the layer terms or both.")
        switched = replace(
            self,
            discriminative=discriminative,
            boundary_terms=boundary_terms,
            layer_terms=layer_terms,
        )
        if switched != self and not gaussian:
            raise InputError("Only Gaussian appearance has generative and layer terms.")
        return switched


@dataclass
class Evidence:
    """What the image says.

    Attributes
    ----------
    log_weights : (B-scans, boundaries, nodes, rows) float32
        A network leaves them on the host, and stage 2 ends by putting them on the device.
    usable : (B-scans, nodes) array
        The probability that a node shows retina.
    os_rpe
        The edge that OS-RPE follows, or "" if the model knows only one.
    fluid
        Each band's ``Prediction.fluid``, on the host, if the model finds fluid.
    cyst_rows
        With it, each band's ``Posterior.cyst_rows``.
    """

    log_weights: Any
    usable: np.ndarray
    os_rpe: str = ""
    fluid: Sequence[np.ndarray] = ()
    cyst_rows: Sequence[np.ndarray] = ()


class Appearance(Protocol):
    """Turns bands into evidence."""

    @property
    def regions(self) -> int:
        """The number of sets of terms. Set 0 serves anywhere."""

    def evidence(
        self, bands: Sequence[Band], regions: Sequence[int], settings: Settings, backend: Backend
    ) -> Evidence:
        """Score a batch of equally wide bands, each with the set of its region."""

    def fitness(self, usable: np.ndarray, data_term: np.ndarray) -> float:
        """From 0 to 1, how much a B-scan looks like an upright retina.

        ``data_term`` (nodes, boundaries) is that term of its objective, after the loop.
        """

    def declines(self, usable: np.ndarray, data_term: np.ndarray, settings: Settings) -> bool:
        """Whether the fit shows that a B-scan holds no retina, though some of it seemed usable."""

    def arrays(self) -> dict[str, np.ndarray]:
        """What the model file holds of it."""


def batched(log_weights: Sequence[Any], xp: Any) -> Any:
    """Stack each band's (boundaries, nodes, rows), ruling out the rows that a shorter one lacks."""
    if len(log_weights) == 1:
        return xp.ascontiguousarray(log_weights[0][None])
    rows = max(one.shape[2] for one in log_weights)
    batch = xp.full((len(log_weights), *log_weights[0].shape[:2], rows), IMPOSSIBLE, np.float32)
    for index, one in enumerate(log_weights):
        batch[index, :, :, : one.shape[2]] = one
    return batch
