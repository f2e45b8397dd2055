"""The keys of a sensor rule that steer scoring and alarms."""

from typing import Annotated

from pydantic import Field, PlainSerializer, PlainValidator

from gapwatch.detectors import DETECTORS
from gapwatch.fillers.options import FillOptions
from gapwatch.options import Choice

DetectorChoice = Annotated[
    Choice, PlainValidator(DETECTORS.choose), PlainSerializer(Choice.spelled)
]


class AlarmOptions(FillOptions):
    detectors: tuple[DetectorChoice, ...] = Field(
        default_factory=lambda: (DETECTORS.choose("auto"),)
    )
    threshold: float | None = Field(default=None, gt=0)
