import numpy as np
import pytest

from gapwatch.bank import Bank, per_group, per_pair, per_sensor
from gapwatch.errors import InputError


class Inner(Bank):
    def __init__(self):
        super().__init__()
        self.pair = per_pair(fill=-1)
        self.shared = per_group(2)


class Outer(Bank):
    def __init__(self, identity=""):
        super().__init__()
        self.level = per_sensor(fill=7)
        self.inner = {"only": Inner()}
        self.inner["only"].identity = identity


def filled(size):
    bank = Outer()
    bank.resize(size)
    bank.level[:] = np.arange(size)
    bank.inner["only"].pair[:] = 10 * bank.level[:, None] + bank.level
    bank.inner["only"].shared[:] = 5
    return bank


def as_lists(bank):
    return [array.tolist() for array in bank.export().values()]


def test_growing_keeps_old_rows_and_adds_fresh_ones():
    bank = filled(3)
    bank.resize(1)
    bank.resize(2)
    assert as_lists(bank) == [[0, 7], [[0, -1], [-1, -1]], [5, 5]]


def test_removing_rows_says_where_the_others_went():
    bank = filled(4)
    assert bank.remove(np.array([2, 0]))[[1, 3]].tolist() == [1, 0]
    assert as_lists(bank) == [[3, 1], [[33, 31], [13, 11]], [5, 5]]


def test_reset_makes_rows_fresh():
    bank = filled(2)
    bank.reset(np.array([0]))
    assert as_lists(bank) == [[7, 1], [[-1, -1], [-1, 11]], [5, 5]]


@pytest.mark.parametrize(("identity", "inner"), [("", [[[22]], [5, 5]]), ("x", [[[-1]], [0, 0]])])
def test_only_parts_with_the_same_identity_are_adopted(identity, inner):
    bank = Outer(identity)
    bank.resize(1)
    bank.adopt(filled(3), np.array([2]), np.array([0]))
    assert as_lists(bank) == [[2], *inner]


def test_state_of_another_shape_is_refused():
    with pytest.raises(InputError, match=r"Outer\.level"):
        filled(2).restore(filled(3).export())
