"""What should this bin be, and how sure is that? One method a file."""

from gapwatch.fillers.base import Filler
from gapwatch.options import Catalog

FILLERS = Catalog[Filler](
    "filler",
    __name__,
    {
        "auto": "auto.Auto",
        "last": "last.Last",
        "mean": "mean.Mean",
        "seasonal": "seasonal.Seasonal",
        "holt-winters": "holt_winters.HoltWinters",
        "ar": "ar.Ar",
        "dlm": "dlm.Dlm",
        "trmf": "trmf.Trmf",
        "folded": "folded.Folded",
        "gp": "gp.Gp",
        "bilstm": "bilstm.BiLstm",
        "memory-net": "memory_net.MemoryNet",
    },
)
