"""What every detector takes and gives."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from gapwatch import options
from gapwatch.arrays import Floats, Ints
from gapwatch.bank import Bank
from gapwatch.block import Block, Context
from gapwatch.fillers.base import Band


class Signals(NamedTuple):
    """What a detector makes of a block."""

    # (views, bins, sensors): larger is more unusual, and NaN is no opinion. Any scale will do, but
    # the far tail is extended as an exponential one, as a distance or a log density has.
    raw: Floats
    # (bins, sensors), of a detector that judges a group as a whole. It gives every member the same
    # signal in its last view, and here each member's share in that signal, in any positive unit.
    blame: Floats | None = None
    # (bins, sensors): how many bins before this one the oddity began, where that is known.
    onset: Ints | None = None


class Detector(Bank, ABC):
    Options: ClassVar[type[options.Options]] = options.Options

    # One phrase for each signal, which ends the sentence "The reading is ...".
    views: tuple[str, ...]

    # (views, samples), of a trained detector: its signals on ordinary data that it was not fitted
    # to. Each sensor's calibration starts from them, so that scores need no warm-up.
    samples: Floats | None = None

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__()

    @abstractmethod
    def step(self, block: Block, band: Band) -> Signals:
        """Judge each reading, then learn from it."""
