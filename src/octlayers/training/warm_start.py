"""Start a network from the weights of a trained one. Needs the ``train`` extra.

A model file holds its network as ONNX, in which each batch norm is folded into its convolution.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import onnx
import torch
from torch import Tensor, nn

from octlayers.training.unet import UNet

# A batch norm hides the size of its kernel, but that size sets the pace of learning.
_KERNEL_RMS = 0.1


@torch.no_grad()
def start_from(network: UNet, trained: bytes, images: Tensor) -> bool:
    """Copy each convolution that ``trained`` has under the same name and in the same shape.

    The batch norms are set so that, on a batch like ``images``, they change nothing. Returns
    whether every one was copied, but for the head that only serves in training.
    """
    graph = onnx.load_from_string(trained).graph
    arrays = {one.name: torch.tensor(onnx.numpy_helper.to_array(one)) for one in graph.initializer}
    stored = {
        _place(node.name.split("/")[1:-1]): [arrays[name] for name in node.input[1:]]
        for node in graph.node
        if node.op_type == "Conv" and all(name in arrays for name in node.input[1:])
    }
    modules, hooks = list(network.named_modules()), []
    fresh = {name for name, module in modules if isinstance(module, nn.Conv1d | nn.Conv2d)}
    for (name, module), (_, following) in zip(modules, [*modules[1:], modules[0]], strict=True):
        if name not in fresh or name not in stored:
            continue
        kernel, bias = stored[name]
        if kernel.shape != module.weight.shape:
            continue
        fresh.remove(name)
        if isinstance(following, nn.BatchNorm2d):
            sizes = kernel.square().mean((1, 2, 3)).sqrt().clamp(min=1e-12) / _KERNEL_RMS
            module.weight.copy_(kernel / sizes[:, None, None, None])
            hooks.append(following.register_forward_pre_hook(partial(_unfold, sizes, bias)))
        elif module.bias is not None:
            module.weight.copy_(kernel)
            module.bias.copy_(bias)
    network.eval()(images)
    network.train()
    for hook in hooks:
        hook.remove()
    return fresh <= {"layers"}


def _place(scopes: Sequence[str]) -> str:
    """A module's dotted name, from scopes such as ``down.0/down.0.3/down.0.3.0``."""
    pairs = pairwise([*scopes, ""])
    return ".".join(scope for scope, inner in pairs if not inner.startswith(f"{scope}."))


def _unfold(sizes: Tensor, bias: Tensor, norm: nn.Module, inputs: tuple[Tensor, ...]) -> None:
    """Make a batch norm multiply by ``sizes`` and add ``bias``, with these inputs' statistics."""
    assert isinstance(norm, nn.BatchNorm2d)
    variance, mean = torch.var_mean(inputs[0], (0, 2, 3))
    norm.running_mean, norm.running_var = mean, variance
    norm.weight.copy_(sizes * (variance + norm.eps).sqrt())
    norm.bias.copy_(bias + sizes * mean)
