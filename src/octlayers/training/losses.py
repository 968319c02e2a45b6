"""What the network is trained to minimise. Needs the ``train`` extra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from octlayers.core.boundaries import IZ_EDGE
from octlayers.core.fluid_labels import DRY, IN_CYST, UNDER_RETINA
from octlayers.training.augment.crop import Crop

# The first grader's labels are the ones to reproduce; the second's widen the target.
_GRADER_SHARES = (0.6, 0.4)
_TARGET_REACH = 5  # rows on either side of a label
_IZ_ROWS = 6.0  # the most by which the two edges of OS-RPE differ
_NO_RETINA_WEIGHT = 2.5  # such columns are few
_BLOCK = 4  # working pixels to a side of the blocks whose layer is predicted
_FLUID_WEIGHT = 12.0  # fluid fills few pixels
_WET_WEIGHTS = {IN_CYST: 1.8, UNDER_RETINA: 2.5, IN_CYST | UNDER_RETINA: 1.8}  # outlines miss some


def total_loss(outputs: Sequence[Tensor], crops: Sequence[Crop], os_rpe: int | None) -> Tensor:
    """The loss of ``UNet``'s outputs. ``os_rpe`` is that boundary's index if it has two edges."""
    log_rows, usable, *fluid, layers = (output.float() for output in outputs)
    per_crop = [_targets(crop, os_rpe) for crop in crops]
    rows, spread, limits = (_at_nodes(np.stack(part)) for part in zip(*per_crop, strict=True))
    has_retina = _at_nodes(np.stack([crop.usable for crop in crops]))
    return (
        _boundary_loss(log_rows, rows, spread, limits)
        + 2 * _layer_loss(layers, crops)
        + _binary_loss(usable, has_retina, _NO_RETINA_WEIGHT)
        + _FLUID_WEIGHT * sum(_fluid_loss(logits, crops) for logits in fluid)
    )


def _targets(crop: Crop, os_rpe: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two graders' rows, their spread and the limits, for each of the network's channels."""
    rows, spread, limits = crop.rows[[0, -1]], crop.spread, crop.limits
    rows[1] = np.where(np.isnan(rows[1]), rows[0], rows[1])
    if os_rpe is None:
        return rows, spread, limits
    channels = [*range(len(spread)), os_rpe]
    rows, spread, limits = rows[:, channels], spread[channels], limits[:, channels]
    # The crop labels one edge. The other is known only to lie close by, on its own side.
    other, reach = (os_rpe, (0, _IZ_ROWS)) if crop.os_rpe == IZ_EDGE else (-1, (-_IZ_ROWS, 0))
    beside = rows[0, other] + np.array(reach)[:, None] + [[-0.5], [0.5]]
    limits[:, other] = np.where(np.isnan(beside), limits[:, other], beside)
    rows[:, other] = np.nan
    return rows, spread, limits


def _at_nodes(values: np.ndarray) -> Tensor:
    return torch.from_numpy((values[..., ::2] + values[..., 1::2]) / 2).float()


def _boundary_loss(log_rows: Tensor, rows: Tensor, spread: Tensor, limits: Tensor) -> Tensor:
    """Down each column: cross-entropy and the mean's error, or the improbability of the limits."""
    known, height = rows[:, 0].isfinite(), log_rows.shape[-1]
    depths = torch.arange(height, dtype=torch.float32)
    target, shares = rows.nan_to_num().movedim(1, -1), torch.tensor(_GRADER_SHARES)
    near = target.round()[..., None] + torch.arange(-_TARGET_REACH, _TARGET_REACH + 1)
    near = near.clamp(0, height - 1)
    weights = (-0.5 * ((near - target[..., None]) / spread[..., None, None]) ** 2).softmax(-1)
    picked = log_rows.gather(-1, near.flatten(-2).long())
    entropy = -(picked * (weights * shares[:, None]).flatten(-2)).sum(-1)
    mean = log_rows.exp() @ depths
    error = functional.smooth_l1_loss(mean, target @ shares, reduction="none", beta=0.5)
    total = ((entropy + 2 * torch.log1p(error / 4)) * known).sum()

    limited = ~known & limits.isfinite().any(1)
    least = limits[:, 0][limited].nan_to_num(0).clamp(0, height - 1)[:, None]
    greatest = limits[:, 1][limited].nan_to_num(height).clamp(0, height - 1)[:, None]
    outside = torch.maximum(least - depths, depths - greatest).clamp(0, 5)
    total = total - (log_rows[limited] - outside**2).logsumexp(-1).sum()
    return total / known.sum().clamp(min=known.numel() // 2)


def _layer_loss(layers: Tensor, crops: Sequence[Crop]) -> Tensor:
    """Cross-entropy of the layer that each block of pixels lies in."""
    labels = torch.from_numpy(np.stack([crop.rows[0] for crop in crops])).float()
    labels = labels.reshape(*labels.shape[:2], -1, _BLOCK).mean(-1)
    middles = (torch.arange(layers.shape[-1]) + 0.5) * _BLOCK - 0.5
    below = (middles - labels.nan_to_num()[..., None]) / _BLOCK + 0.5
    below = below.clamp(0, 1).cummin(1).values
    edge = torch.ones_like(below[:, :1])
    shares = -torch.diff(below, dim=1, prepend=edge, append=0 * edge)
    known = labels.isfinite().all(1)[..., None]
    return (-(shares * layers.log_softmax(1)).sum(1) * known).mean()


def _fluid_loss(logits: Tensor, crops: Sequence[Crop]) -> Tensor:
    """The improbability, per pixel, of all the answers that its label leaves open."""
    answers = np.stack([crop.fluid for crop in crops])
    dry, in_cyst, under_retina = (
        torch.from_numpy((answers & bit > 0).astype(np.float32))
        for bit in (DRY, IN_CYST, UNDER_RETINA)
    )
    weights = np.array([_WET_WEIGHTS.get(bits, 1) for bits in range(8)], np.float32)[answers]
    first, second = logits.contiguous().clamp(-30, 30).exp().unbind(1)
    share = (dry + in_cyst * first + under_retina * second) / (1 + first + second)
    return -(torch.from_numpy(weights) * share.log()).mean()


def _binary_loss(logits: Tensor, truth: Tensor, weight_of_no: float) -> Tensor:
    """Binary cross-entropy where the truth is not NaN."""
    weight = (truth + (1 - truth) * weight_of_no).nan_to_num()
    return functional.binary_cross_entropy_with_logits(logits, truth.nan_to_num(), weight)
