"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COMMON: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def _compiler(**flags: Any) -> Callable[[_Function], _Function]:
    def decorate(function: _Function) -> _Function:
        import numba

        return cast(_Function, numba.njit(**_COMMON, **flags)(function))

    return decorate


kernel = _compiler()

# For small steps of a kernel: inlining spares the reference counting of their array arguments.
inline_kernel = _compiler(inline="always")

# For long scans: sums may be reordered so that they vectorise. NaN and infinity still work.
vector_kernel = _compiler(fastmath={"reassoc", "contract", "nsz"})
