"""The appearance network, in PyTorch. Only training imports this."""

import io
import warnings

import torch
from torch import Tensor, nn
from torch.nn import functional

_WIDTHS = (32, 48, 64, 96)
_DILATIONS = (1, 2, 3, 1)  # at the coarsest level; together they see 3 mm to either side
_FLUID_WIDTH = 16
_FLUID_AT_FIRST = -4.0  # a logit: few pixels are fluid


def _layer(before: int, after: int, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(before, after, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU(inplace=True))


class _FluidBranch(nn.Module):
    """Features for fluid, from the two finest levels."""

    def __init__(self, fine: int, coarse: int) -> None:
        super().__init__()
        self.context = nn.Conv2d(coarse, fine, 1)
        self.hidden = _layer(fine, _FLUID_WIDTH)

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        context = functional.interpolate(self.context(coarse), scale_factor=2.0)
        features: Tensor = self.hidden(fine + context)
        return features


class UNet(nn.Module):
    """Maps bands (batch, 1, 2 x nodes, rows) to these outputs.

    1. (batch, channels, nodes, rows): the log-probability of each row for each boundary. With
       ``second_edge``, a last channel has OS-RPE on the interdigitation zone.
    2. (batch, nodes): the logit that the node shows usable retina.
    3. With ``fluid``, (batch, 2, 2 x nodes, rows): the logits of intraretinal and of subretinal
       fluid at each pixel, against none.
    4. In training, each layer's logit at a quarter of the size, which only helps it along.
    """

    def __init__(self, boundaries: int, second_edge: bool, fluid: bool = False) -> None:
        super().__init__()
        self.channels = boundaries + second_edge
        first, second, third, fourth = _WIDTHS
        stem = nn.Conv2d(1, first, (4, 6), 2, (1, 2), bias=False)
        self.down = nn.ModuleList(
            [
                nn.Sequential(stem, nn.BatchNorm2d(first), nn.ReLU(), _layer(first, first)),
                nn.Sequential(_layer(first, second, 2), _layer(second, second)),
                nn.Sequential(_layer(second, third, 2), _layer(third, third)),
                _layer(third, fourth, 2),
            ]
        )
        self.context = nn.ModuleList(_layer(fourth, fourth, 1, reach) for reach in _DILATIONS)
        pairs = list(zip(_WIDTHS[:0:-1], _WIDTHS[-2::-1], strict=True))
        self.narrow = nn.ModuleList(nn.Conv2d(wide, slim, 1) for wide, slim in pairs)
        self.up = nn.ModuleList(_layer(slim, slim) for _, slim in pairs)
        self.rows = nn.Conv2d(first, 2 * boundaries, 3, padding=1)
        # A head of its own, because convolutions are far slower with 18 channels than with 16.
        self.second_rows = nn.Conv2d(first, 2, 1) if second_edge else None
        self.layers = nn.Conv2d(second, boundaries + 1, 1)
        self.usable = nn.Sequential(
            nn.Conv1d(second + third, 32, 3, padding=1),
            nn.LeakyReLU(0.2),
            nn.Conv1d(32, 1, 3, padding=1),
        )
        self.finds_fluid = fluid
        if fluid:
            self.fluid_branch = _FluidBranch(first, second)
            self.fluid = nn.Conv2d(_FLUID_WIDTH, 2 * 4, 1)  # 2 x 2 pixels of each kind
            assert self.fluid.bias is not None
            nn.init.constant_(self.fluid.bias, _FLUID_AT_FIRST)

    def fix_norms(self) -> None:
        """Let the batch norms use their running statistics, in training too."""
        for module in self.modules():
            if isinstance(module, nn.BatchNorm2d):
                module.eval()

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        skips, features = [], image - 0.3
        for stage in self.down:
            features = stage(features)
            skips.append(features)
        for stage in self.context:
            features = features + stage(features)
        levels = []
        for narrow, stage, skip in zip(self.narrow, self.up, skips[-2::-1], strict=True):
            features = stage(skip + functional.interpolate(narrow(features), scale_factor=2.0))
            levels.append(features)

        # This comes before the other heads, so that it is turned into integers with the trunk.
        wet = self.fluid_branch(features, levels[1]) if self.finds_fluid else None

        # Each position gives two rows, which restores the full axial resolution.
        pairs = self.rows(features).float()
        if self.second_rows is not None:
            pairs = torch.cat([pairs, self.second_rows(features).float()], 1)
        batch, _, nodes, _ = pairs.shape
        logits = pairs.reshape(batch, self.channels, 2, nodes, -1).permute(0, 1, 3, 4, 2)
        log_rows = functional.log_softmax(logits.reshape(batch, self.channels, nodes, -1), 3)

        coarse = functional.interpolate(levels[0].amax(3), scale_factor=2.0)
        usable = self.usable(torch.cat([coarse, levels[1].amax(3)], 1)).float()
        usable = functional.interpolate(usable, scale_factor=2.0, mode="linear")[:, 0]
        outputs = [log_rows, usable]
        if wet is not None:
            outputs.append(functional.pixel_shuffle(self.fluid(wet).float(), 2))
        return (*outputs, self.layers(levels[1])) if self.training else tuple(outputs)


def export(network: UNet) -> bytes:
    """Serialise to ONNX, for bands of any size."""
    buffer = io.BytesIO()
    outputs = {
        "log_rows": {0: "batch", 1: "boundaries", 2: "nodes", 3: "rows"},
        "usable": {0: "batch", 1: "nodes"},
    }
    if network.finds_fluid:
        outputs["fluid"] = {0: "batch", 2: "columns", 3: "rows"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The tracing exporter writes no source paths into the file.
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 1, 32, 32),),
            buffer,
            input_names=["band"],
            output_names=list(outputs),
            dynamic_axes={"band": {0: "batch", 2: "columns", 3: "rows"}, **outputs},
            opset_version=17,
            dynamo=False,
        )
    return buffer.getvalue()
