"""State with named fields. A kernel passes a record as one pointer, and finds it in one place."""

from typing import Any

import numpy as np

from gapwatch.arrays import Array
from gapwatch.bank import per_sensor

Record = Any  # one element of a structured array, as a kernel sees it
ZERO: Any = np.int64(0)  # numba would compile a callee once for a literal 0, and again for an int


def record(**fields: Any) -> np.dtype[np.void]:
    """A record's layout. Each field is a dtype, or (dtype, shape). A fresh record is all zeros."""
    return np.dtype(list(fields.items()), align=True)


def per_sensor_record(layout: np.dtype[np.void]) -> Array:
    """Declare one record for each sensor. The bank keeps and saves it as plain bytes."""
    return per_sensor(layout.itemsize, dtype=np.uint8)


def as_records(array: Array, layout: np.dtype[np.void]) -> Array:
    return array.reshape(-1).view(layout)
