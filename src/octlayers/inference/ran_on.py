"""The record of where each stage ran, which a result keeps as ``settings["devices"]``."""

from __future__ import annotations

from collections.abc import Mapping

from octlayers.compute.backend import Backend
from octlayers.compute.onnx_runtime import CPU_BUILD, network_device
from octlayers.core.notes import Code, Note
from octlayers.model.model import Model
from octlayers.model.network import NetworkAppearance

_NAMES = {"cuda": "GPU", "cpu": "CPU"}


def stage_devices(model: Model, device: Backend) -> dict[str, str]:
    """Each stage's "cpu" or "cuda". A stage that cannot run there raises, and never moves."""
    has_network = isinstance(model.appearance, NetworkAppearance)
    return {
        "band": "cpu",
        "evidence": network_device(device) if has_network else device.name,
        "prior": "cpu",
        "loop": device.name,
        "calibration": "cpu",
    }


def devices_in_words(devices: Mapping[str, str]) -> str:
    """Where the two stages ran that a GPU can take."""
    return ", ".join(f"{stage} on the {_NAMES[devices[stage]]}" for stage in ("evidence", "loop"))


def network_note(devices: Mapping[str, str]) -> str:
    """A note if the loop ran on the GPU without the network, or else ""."""
    if devices["evidence"] == devices["loop"]:
        return ""
    return Note(Code.NETWORK_ON_CPU, cause=CPU_BUILD)
