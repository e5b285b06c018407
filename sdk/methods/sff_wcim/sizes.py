"""The sizes that the morphology network comes in."""

from dataclasses import dataclass

FEATURES = 40


@dataclass(frozen=True)
class Size:
    """A window's 20 cycles are averaged into `rows` of `samples` each.

    `stages` gives each ResNet stage's width and number of identity blocks; `dense` gives the
    widths of the hidden layers before the one that holds the 40 features.
    """

    rows: int
    samples: int
    stages: tuple[tuple[int, int], ...]
    dense: tuple[int, int]


SIZES = {
    "small": Size(1, 96, ((8, 0),), (64, 48)),
    "medium": Size(4, 192, ((8, 1), (16, 1), (16, 1), (32, 1)), (256, 100)),
    # As in the authors' code, github.com/SIATCAS/SFF-WCIM.
    "paper": Size(20, 760, ((16, 2), (32, 3), (64, 5), (128, 2)), (4000, 400)),
}
