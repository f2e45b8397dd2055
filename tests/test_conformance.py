"""Every model in the catalogs. Those that need trained weights have their own run of it."""

from functools import partial

import pytest

from gapwatch.detectors import DETECTORS
from gapwatch.fillers import FILLERS
from tests.conformance import CHECKS, FILLER_CHECKS, sensors_outside_a_group_are_independent

TRAINED = {"bilstm", "memory-net", "autoencoder"}
GROUPS_ONLY = {"relation"}

CASES = [
    pytest.param(catalog, name, group, check, id=f"{catalog.kind}-{name}-{group}-{check.__name__}")
    for catalog, checks in ((FILLERS, FILLER_CHECKS), (DETECTORS, CHECKS))
    for name in catalog.table
    if name not in TRAINED
    for group in (["group"] if name in GROUPS_ONLY else [None, "group"])
    for check in checks
    if not (group and check is sensors_outside_a_group_are_independent)
]


@pytest.mark.parametrize(("catalog", "name", "group", "check"), CASES)
def test_conforms(catalog, name, group, check):
    check(partial(catalog.build, catalog.choose(name)), group)
