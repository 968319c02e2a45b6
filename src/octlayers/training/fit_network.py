"""Train the appearance network. Needs the ``train`` extra."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from octlayers.core.progress import Progress
from octlayers.training.augment import Crop, random_crop
from octlayers.training.labelled_bands import LabelledBand
from octlayers.training.unet import UNet, export

_BATCH = 8
_COLUMNS = 112
_LEARNING_RATE = 4e-3
_LABEL_SPREAD = 0.55  # rows
_MODEL_LABELLED_SHARE = 0.3


def fit_network(
    bands: Sequence[LabelledBand],
    model_labelled: Sequence[LabelledBand],
    steps: int,
    seed: int,
    progress: Progress,
) -> bytes:
    """Train on people's labels in ``bands``, and on ``model_labelled`` ones; return ONNX."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    network = UNet(bands[0].heights.shape[1])
    network.to(memory_format=torch.channels_last)
    average = copy.deepcopy(network)
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), weight_decay=0.05)
    reduced = bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
    for step in range(steps):
        progress(step / steps)
        rate = min((step + 1) / 100, 1) * (0.51 + 0.49 * math.cos(math.pi * step / steps))
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * rate
        crops = _draw_batch(bands, model_labelled, 224 if step % 5 == 4 else 144, rng)
        images = torch.from_numpy(np.stack([crop.image for crop in crops]))[:, None].float()
        with torch.autocast("cpu", torch.bfloat16, enabled=reduced):
            log_rows, usable, layers = network(images.contiguous(memory_format=torch.channels_last))
        optimiser.zero_grad()
        loss = _loss(log_rows.float(), usable.float(), crops)
        (loss + 2 * _layer_loss(layers.float(), crops)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        if step % 4 == 3 or step == steps - 1:
            _follow(average, network, max(8 / (step + 8), 0.015))
    return export(average)


def _draw_batch(
    bands: Sequence[LabelledBand],
    model_labelled: Sequence[LabelledBand],
    rows: int,
    rng: np.random.Generator,
) -> list[Crop]:
    crops: list[Crop] = []
    while len(crops) < _BATCH:
        pool = model_labelled if model_labelled and rng.random() < _MODEL_LABELLED_SHARE else bands
        labelled = pool[int(rng.integers(len(pool)))]
        for _ in range(3):
            if crop := random_crop(labelled, (_COLUMNS, rows), rng):
                crops.append(crop)
                break
        else:
            if rng.random() < 0.02:  # these retinas are all too thick for the crop
                crops, rows = [], rows + 32
    return crops


def _loss(log_rows: torch.Tensor, usable: torch.Tensor, crops: list[Crop]) -> torch.Tensor:
    """Cross-entropy down each column, the error of the mean row, and the usability's loss."""
    labels = np.stack([crop.rows[[0, -1]] for crop in crops])
    labels = (labels[..., ::2] + labels[..., 1::2]) / 2
    labels[:, 1] = np.where(np.isnan(labels[:, 1]), labels[:, 0], labels[:, 1])
    known = torch.from_numpy(np.isfinite(labels[:, 0]))
    # The first grader's labels are the ones to reproduce; the second's widen the target.
    shares = torch.tensor([0.6, 0.4])[:, None, None]
    target = torch.from_numpy(np.nan_to_num(labels)).float()
    rows = log_rows.shape[-1]
    near = (target.round()[..., None] + torch.arange(-2, 3)).clamp(0, rows - 1)
    weights = functional.softmax(-0.5 * ((near - target[..., None]) / _LABEL_SPREAD) ** 2, -1)
    picked = torch.stack([log_rows.gather(-1, near[:, g].long()) for g in range(2)], 1)
    entropy = -((picked * weights).sum(-1) * shares).sum(1)
    mean = log_rows.exp() @ torch.arange(rows, dtype=torch.float32)
    error = functional.smooth_l1_loss(mean, (target * shares).sum(1), reduction="none", beta=0.5)
    loss = ((entropy + 2 * torch.log1p(error / 4)) * known).sum() / known.sum().clamp(min=1)

    truth = torch.from_numpy(np.stack([(c.usable[::2] + c.usable[1::2]) / 2 for c in crops]))
    misfit = functional.binary_cross_entropy_with_logits(
        usable, truth.nan_to_num().float(), truth.isfinite().float()
    )
    return loss + 0.5 * misfit


def _layer_loss(layers: torch.Tensor, crops: list[Crop]) -> torch.Tensor:
    """Cross-entropy of the layer that each block of 4 x 4 pixels lies in."""
    labels = torch.from_numpy(np.stack([crop.rows[0] for crop in crops])).float()
    labels = labels.reshape(*labels.shape[:2], -1, 4).mean(-1)
    middles = torch.arange(layers.shape[-1]) * 4 + 1.5
    below = ((middles - labels.nan_to_num()[..., None]) / 4 + 0.5).clamp(0, 1).cummin(1).values
    edge = torch.ones_like(below[:, :1])
    shares = -torch.diff(below, dim=1, prepend=edge, append=0 * edge)
    known = labels.isfinite().all(1)[..., None]
    return (-(shares * layers.log_softmax(1)).sum(1) * known).mean()


@torch.no_grad()
def _follow(average: UNet, network: UNet, rate: float) -> None:
    """Move a running average of the weights towards the current ones."""
    for old, new in zip(average.state_dict().values(), network.state_dict().values(), strict=True):
        if old.is_floating_point():
            old.lerp_(new, rate)
