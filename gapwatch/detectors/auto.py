"""The default detector."""

from gapwatch.detectors.window_kde import WindowKde


class Auto(WindowKde):
    pass
