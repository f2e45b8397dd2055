"""What every detector takes and gives."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from gapwatch import options
from gapwatch.arrays import Floats
from gapwatch.bank import Bank
from gapwatch.block import Block, Context
from gapwatch.fillers.base import Band


class Detector(Bank, ABC):
    Options: ClassVar[type[options.Options]] = options.Options

    # One phrase for each signal, which ends the sentence "The reading is ...".
    views: tuple[str, ...]

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__()

    @abstractmethod
    def step(self, block: Block, band: Band) -> Floats:
        """Judge each reading, then learn from it.

        Returns raw signals, (views, bins, sensors): larger is more unusual, and NaN is no opinion.
        """
