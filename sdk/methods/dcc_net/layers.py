"""The layers of DCC-Net (Yang 2024, figures 4 to 6)."""

import itertools
import math

import torch
from torch import nn

_STEM_STRIDE = 8
_RESIDUAL_WIDTHS = (1, 2, 4, 6.5)
_RESIDUAL_KERNELS = (7, 5, 3)
_DILATIONS = (1, 2, 4)


def _convolution(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, kernel, stride, padding=kernel // 2, bias=False),
        nn.BatchNorm1d(outputs, momentum=0.3),
    )


def _causal(
    inputs: int, outputs: int, kernel: int, stride: int = 1, dilation: int = 1
) -> nn.Module:
    return nn.Sequential(
        nn.ConstantPad1d(((kernel - 1) * dilation, 0), 0.0),
        nn.Conv1d(inputs, outputs, kernel, stride, dilation=dilation, bias=False),
        nn.BatchNorm1d(outputs, momentum=0.3),
    )


class _Residual(nn.Module):
    def __init__(self, body: nn.Module, shortcut: nn.Module) -> None:
        super().__init__()
        self.body, self.shortcut = body, shortcut

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.body(x) + self.shortcut(x))


def residual_encoder(width: int) -> nn.Module:
    """Three residual blocks of mixed kernel sizes, each halving the length."""
    widths = [round(width * factor) for factor in _RESIDUAL_WIDTHS]
    wide, middle, narrow = _RESIDUAL_KERNELS
    blocks = [
        _Residual(
            nn.Sequential(
                _convolution(inputs, outputs, wide, stride=2),
                nn.ReLU(),
                _convolution(outputs, outputs, middle),
                nn.ReLU(),
                _convolution(outputs, outputs, narrow),
            ),
            _convolution(inputs, outputs, 1, stride=2),
        )
        for inputs, outputs in itertools.pairwise(widths)
    ]
    stem = _convolution(1, width, 2 * _STEM_STRIDE + 1, _STEM_STRIDE)
    return nn.Sequential(stem, nn.ReLU(), *blocks)


def causal_encoder(width: int) -> nn.Module:
    """Residual blocks of dilated causal convolutions, brought to the other encoder's shape."""
    inner = math.ceil(1.5 * width)
    blocks = [
        _Residual(
            nn.Sequential(
                _causal(inner, inner, 3, dilation=dilation),
                nn.ReLU(),
                _causal(inner, inner, 3, dilation=dilation),
            ),
            nn.Identity(),
        )
        for dilation in _DILATIONS
    ]
    return nn.Sequential(
        _causal(1, inner, 2 * _STEM_STRIDE + 1, _STEM_STRIDE),
        nn.ReLU(),
        *blocks,
        _causal(inner, round(width * _RESIDUAL_WIDTHS[-1]), 1, 2 ** (len(_RESIDUAL_WIDTHS) - 1)),
        nn.ReLU(),
    )


class ChannelAttention(nn.Module):
    """Equations 9 and 10: each channel is weighted from its own and its neighbours' averages."""

    def __init__(self) -> None:
        super().__init__()
        self.across_channels = nn.Conv1d(1, 1, 3, padding=1)
        # Every weight starts at 1. From a random start, the ReLU can shut all channels for good.
        nn.init.zeros_(self.across_channels.weight)
        self.across_channels.bias = nn.Parameter(torch.ones(1))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """The same shape, reweighted."""
        weights = torch.relu(self.across_channels(x.mean(dim=2).unsqueeze(1)))
        return x * weights.transpose(1, 2)


class DccLayers(nn.Module):
    """Windows `[batch, samples]` of any length to class scores."""

    def __init__(self, classes: int, width: int, encoders: str, attention: bool) -> None:
        super().__init__()
        builders = {"residual": residual_encoder, "causal": causal_encoder}
        self.encoders = nn.ModuleList(
            build(width) for name, build in builders.items() if encoders in (name, "both")
        )
        self.attention = ChannelAttention() if attention else nn.Identity()
        head = 4 * width
        self.head = nn.Sequential(
            _convolution(round(width * _RESIDUAL_WIDTHS[-1]), head, 3),
            nn.LeakyReLU(),
            _convolution(head, head, 3),
            nn.PReLU(),
            _convolution(head, head, 3),
            nn.ELU(),
        )
        self.classify = nn.Linear(head, classes)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """A score for each class."""
        fused = self.attention(sum(encoder(x.unsqueeze(1)) for encoder in self.encoders))
        scores: torch.Tensor = self.classify(self.head(fused).mean(dim=2))
        return scores
