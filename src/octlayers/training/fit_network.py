"""Train the appearance network. Needs the ``train`` extra."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.random import Generator

from octlayers.core.errors import InputError
from octlayers.core.fluid_labels import FluidLabel, is_fluid
from octlayers.core.lesions import IN_RETINA
from octlayers.core.progress import Progress
from octlayers.training.augment.crop import Crop
from octlayers.training.augment.draw import random_crop
from octlayers.training.labelled_bands import LabelledBand, lesions_of
from octlayers.training.losses import total_loss
from octlayers.training.unet import UNet, export
from octlayers.training.warm_start import start_from

# Batches take turns through these (crops, columns, rows), which all cost about the same. The wide
# and tall ones show a whole detachment with the BM on either side of it.
_SMALL, _WIDE, _TALL = (8, 112, 144), (3, 224, 224), (2, 224, 304)
_BATCHES = (_SMALL, _WIDE, _SMALL, _TALL, _SMALL)
_LEARNING_RATE, _WARM_LEARNING_RATE = 4e-3, 2.5e-3
_GENTLE_LEARNING_RATE, _GENTLE_RISE = 1.5e-3, 15  # and the steps that it takes to get there
_RELABEL_AT, _WARM_RELABEL_AT = (0.2, 0.55), (0, 0.2, 0.55)  # shares of the steps
_FIXED_NORMS_FROM = 0.85  # from here the batch norms act as they will in use, whatever the batch
_LEAST_TO_RELABEL = 200  # steps, before which a network has nothing to teach itself
_GRAFTED_SHARE = {"drawn": 0.35, "outlined": 0.2, "unlabelled": 0.5}
_LARGE_LESION_PIXELS = 3000
_POOL_SHARE = {"drawn": 0.5, "outlined": 0.34, "unlabelled": 0.16}
_EYE_POWER = 0.6  # an eye with n model-labelled B-scans counts as n to this power

Relabel = Callable[[bytes], Sequence[LabelledBand]]
Pools = dict[str, tuple[Sequence[LabelledBand], np.ndarray]]


def fit_network(
    drawn: Sequence[LabelledBand],
    relabel: Relabel,
    os_rpe: int | None,
    steps: int,
    seed: int,
    progress: Progress,
    fluid: bool = False,
    start: bytes = b"",
    gently: bool = False,
) -> bytes:
    """Train on the ``drawn`` bands, and return the network as ONNX.

    Parameters
    ----------
    relabel
        Called now and then with the network so far. It returns model-labelled bands to add.
    os_rpe
        The index of OS-RPE, if the labels put it on two different edges.
    fluid
        Whether to learn fluid too.
    start
        A trained network in ONNX, whose weights are taken where they fit.
    gently
        Only adjust that network, all of which must fit, in a few hundred steps.
    """
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    network = UNet(drawn[0].heights.shape[1], os_rpe is not None, fluid)
    pools = _pools(drawn, [])
    if start:
        whole = start_from(network, start, _images(_draw_batch(pools, 48, *_SMALL[1:], rng)))
        if gently and not whole:
            raise InputError("This model's network is of an older design. Start from another.")
    peak, rise = _WARM_LEARNING_RATE if start else _LEARNING_RATE, 100
    if gently:
        peak, rise = _GENTLE_LEARNING_RATE, _GENTLE_RISE
        network.fix_norms()
    relabel_at = {round(steps * share) for share in (_WARM_RELABEL_AT if start else _RELABEL_AT)}
    network.to(memory_format=torch.channels_last)
    average = copy.deepcopy(network)
    optimiser = torch.optim.AdamW(
        network.parameters(), betas=(0.9, 0.98), weight_decay=0.05, fused=True
    )
    has_bfloat16 = bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
    for step in range(steps):
        progress(step / steps)
        if step in relabel_at and not gently and (start or step >= _LEAST_TO_RELABEL):
            pools = _pools(drawn, relabel(export(average)))
        if step == max(round(steps * _FIXED_NORMS_FROM), _LEAST_TO_RELABEL):
            network.load_state_dict(average.state_dict())
            network.fix_norms()
        rate = min((step + 1) / rise, 1) * (0.505 + 0.495 * math.cos(math.pi * step / steps))
        optimiser.param_groups[0]["lr"] = rate * peak
        crops = _draw_batch(pools, *_BATCHES[step % len(_BATCHES)], rng)
        with torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16):
            outputs = network(_images(crops))
        optimiser.zero_grad()
        total_loss(outputs, crops, os_rpe).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0, foreach=True)
        optimiser.step()
        if step % 4 == 3 or step == steps - 1:
            _follow(average, network, max(8 / (step + 8), 0.015))
    return export(average)


def _images(crops: Sequence[Crop]) -> torch.Tensor:
    images = torch.from_numpy(np.stack([crop.image for crop in crops]))[:, None].float()
    return images.contiguous(memory_format=torch.channels_last)


def _pools(drawn: Sequence[LabelledBand], guessed: Sequence[LabelledBand]) -> Pools:
    """The bands by the kind of their labels, each with its chance of being drawn."""
    groups = {
        "drawn": drawn,
        "outlined": [one for one in guessed if one.in_lesion.any()],
        "unlabelled": [one for one in guessed if not one.in_lesion.any()],
    }
    pools: Pools = {}
    for kind, bands in groups.items():
        weights = np.array([_weight(one) for one in bands])
        if kind != "drawn":
            counts = Counter(one.example.eye for one in bands)
            weights *= np.array([counts[one.example.eye] for one in bands]) ** (_EYE_POWER - 1)
        if bands:
            pools[kind] = bands, weights / weights.sum()
    return pools


def _weight(labelled: LabelledBand) -> float:
    """Discs, large lesions and subretinal fluid are rare, and the hardest to learn."""
    weight = 3.0 if (labelled.usable == 0).any() else 1.0
    if labelled.in_lesion.any():
        fluid, lesions = labelled.fluid[0], lesions_of(labelled.example, labelled.bscan)
        pixels = (np.isin(lesions, IN_RETINA) | is_fluid(fluid)).sum()
        size = min(pixels / _LARGE_LESION_PIXELS, 3)
        weight += size if labelled.example.labelled.size == 0 else size / 6
        weight += 3 if (fluid == FluidLabel.SUBRETINAL).any() else 0
    return weight


def _draw_batch(pools: Pools, count: int, columns: int, rows: int, rng: Generator) -> list[Crop]:
    kinds = list(pools)
    shares = np.array([_POOL_SHARE[kind] for kind in kinds])
    crops: list[Crop] = []
    misses = 0
    while len(crops) < count:
        kind = kinds[rng.choice(len(kinds), p=shares / shares.sum())]
        bands, chances = pools[kind]
        labelled = bands[rng.choice(len(bands), p=chances)]
        graft = rng.random() < _GRAFTED_SHARE[kind] * (1 if columns == _SMALL[1] else 1.5)
        tries = (random_crop(labelled, (columns, rows), graft, rng) for _ in range(3))
        if crop := next(filter(None, tries), None):
            crops.append(crop)
        elif (misses := misses + 1) > 40:  # these retinas are all too thick for the crop
            crops, rows, misses = [], rows + 32, 0
    return crops


@torch.no_grad()
def _follow(average: UNet, network: UNet, rate: float) -> None:
    """Move a running average of the weights towards the current ones."""
    for old, new in zip(average.state_dict().values(), network.state_dict().values(), strict=True):
        if old.is_floating_point():
            old.lerp_(new, rate)
