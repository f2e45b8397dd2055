"""How unusual is this bin? One method a file."""

from gapwatch.detectors.base import Detector
from gapwatch.options import Catalog

DETECTORS = Catalog[Detector](
    "detector",
    __name__,
    {
        "auto": "auto.Auto",
        "kde": "kde.Kde",
        "window-kde": "window_kde.WindowKde",
        "time-kde": "time_kde.TimeKde",
        "gmm": "gmm.Gmm",
        "time-gmm": "time_gmm.TimeGmm",
        "residual": "residual.Residual",
        "relation": "relation.Relation",
        "river": "river.River",
        "autoencoder": "autoencoder.Autoencoder",
    },
)
