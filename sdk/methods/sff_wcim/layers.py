"""A ResNet for each signal, and the DNN that compresses their output: Li 2023, section II-C."""

import torch
from torch import nn

from glucopulse.sdk.methods.sff_wcim.sizes import FEATURES, Size

_STEM_WIDTH = 4


class Morphology(nn.Module):
    """Cycles as [batch, signal, row, sample] to the glucose value, then the 40 features."""

    def __init__(self, signals: int, size: Size) -> None:
        super().__init__()
        self.resnets = nn.ModuleList(_resnet(size) for _ in range(signals))
        first, second = size.dense
        self.compress = nn.Sequential(
            nn.Linear(signals * size.rows * size.stages[-1][0] * _final_length(size), first),
            nn.ReLU(),
            nn.Dropout(0.3),
            nn.Linear(first, second),
            nn.ReLU(),
            nn.Dropout(0.2),
            nn.Linear(second, FEATURES),
            nn.ReLU(),
        )
        self.value = nn.Linear(FEATURES, 1)

    def forward(self, cycles: torch.Tensor) -> torch.Tensor:
        """Every row passes through its signal's ResNet alone, as the paper's 1 x k kernels do."""
        batch, _, _, samples = cycles.shape
        shapes = [
            resnet(cycles[:, signal].reshape(-1, 1, samples)).reshape(batch, -1)
            for signal, resnet in enumerate(self.resnets)
        ]
        features = self.compress(torch.cat(shapes, dim=1))
        return torch.cat([self.value(features), features], dim=1)


class _Block(nn.Module):
    """Three convolutions and a shortcut. The first block of a stage halves the length."""

    def __init__(self, inputs: int, width: int, halves: bool) -> None:
        super().__init__()
        self.path = nn.Sequential(
            _convolution(inputs, width, 1),
            nn.ReLU(),
            _convolution(width, width, 6, stride=2) if halves else _convolution(width, width, 5),
            nn.ReLU(),
            _convolution(width, width, 1),
        )
        self.shortcut = _convolution(inputs, width, 6, stride=2) if halves else nn.Identity()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.path(x) + self.shortcut(x))


def _resnet(size: Size) -> nn.Sequential:
    layers = nn.Sequential(_convolution(1, _STEM_WIDTH, 6, stride=2), nn.ReLU(), nn.MaxPool1d(2))
    inputs = _STEM_WIDTH
    for width, identity_blocks in size.stages:
        layers.append(_Block(inputs, width, halves=True))
        layers.extend(_Block(width, width, halves=False) for _ in range(identity_blocks))
        inputs = width
    return layers


def _convolution(inputs: int, width: int, kernel: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv1d(inputs, width, kernel, stride, padding=kernel // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(width))


def _final_length(size: Size) -> int:
    length = (size.samples // 2 + 1) // 2
    for _ in size.stages:
        length = length // 2 + 1
    return length
