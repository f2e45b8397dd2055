"""The default filler."""

from gapwatch.fillers.dlm import Dlm


class Auto(Dlm):
    pass
