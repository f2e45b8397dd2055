"""The arithmetic that networks share.

Every sum is taken in one fixed order. A matrix library's order depends on how many rows it is
given, and then a replay after a crash would not give the same bits.
"""

import numpy as np

from gapwatch.arrays import Floats, kernel


@kernel
def accumulate(inputs: Floats, weights: Floats, sums: Floats) -> None:
    """sums += inputs @ weights. Four inputs a pass, as storing the sums is the slow part."""
    whole = len(inputs) - len(inputs) % 4
    for i in range(0, whole, 4):
        a, b, c, d = inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3]
        for j in range(len(sums)):
            first = a * weights[i, j] + b * weights[i + 1, j]
            sums[j] += first + (c * weights[i + 2, j] + d * weights[i + 3, j])
    for i in range(whole, len(inputs)):
        a = inputs[i]
        for j in range(len(sums)):
            sums[j] += a * weights[i, j]


@kernel
def affine(rows: Floats, weights: Floats, bias: Floats, relu: bool) -> Floats:
    """rows @ weights + bias, in float32, and with `relu` no less than zero."""
    out = np.empty((len(rows), len(bias)), np.float32)
    for r in range(len(rows)):
        for j in range(len(bias)):
            out[r, j] = bias[j]
        accumulate(rows[r], weights, out[r])
        for j in range(len(bias) if relu else 0):
            out[r, j] = max(out[r, j], np.float32(0))
    return out
