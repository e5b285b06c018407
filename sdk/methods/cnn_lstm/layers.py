"""The layers of the CNN-LSTM (Li 2021, table 3)."""

import torch
from torch import nn

_FILTERS = (8, 16, 32, 128)
_KERNELS = (3, 5, 8, 2)
_MEMORY = 128
_DENSE = 64


class CnnLstmLayers(nn.Module):
    """Beats `[batch, 700]` to class scores."""

    def __init__(self, classes: int) -> None:
        super().__init__()
        stages: list[nn.Module] = []
        for inputs, outputs, kernel in zip((1, *_FILTERS), _FILTERS, _KERNELS, strict=False):
            stages += [
                nn.Conv1d(inputs, outputs, kernel),
                nn.BatchNorm1d(outputs, momentum=0.3),
                nn.ReLU(),
                nn.MaxPool1d(2),
            ]
        self.convolutions = nn.Sequential(*stages[:-1])
        self.lstm = nn.LSTM(_FILTERS[-1], _MEMORY, batch_first=True)
        self.classify = nn.Sequential(
            nn.Linear(_MEMORY, _DENSE), nn.ReLU(), nn.Linear(_DENSE, classes)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """A score for each class."""
        steps, _ = self.lstm(self.convolutions(x.unsqueeze(1)).transpose(1, 2))
        scores: torch.Tensor = self.classify(steps.mean(dim=1))
        return scores
