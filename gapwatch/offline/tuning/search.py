"""Chooses thresholds: first one for each rule, then one for each sensor whose labels warrant it.

No step raises the cost on the labelled data, so neither does the whole.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gapwatch.alarms.costs import CANDIDATES, is_least, settle
from gapwatch.alarms.thresholds import starting_threshold
from gapwatch.arrays import Floats, Ints
from gapwatch.offline.tuning.ledger import AS_GIVEN, Ledger
from gapwatch.offline.tuning.traces import Trace

# A sensor's rule counts for as much as this many incidents of the sensor's own.
_BORROWED = 10


class Pool(NamedTuple):
    """The sensors of a rule, or one group."""

    traces: list[int]
    option: int
    curves: Floats  # as `Ledger.curves` gives them


class Choice(NamedTuple):
    options: Ints  # (traces,)
    pools: list[Pool]


def as_given(ledger: Ledger) -> Ints:
    return np.full(len(ledger.traces), AS_GIVEN)


def search(ledger: Ledger) -> Choice:
    options, pools = as_given(ledger), []
    votes = ledger.votes(options)

    def choose(traces: list[int], pool: Pool | None) -> Pool:
        votes[:] -= ledger.votes(options, traces)
        curves = ledger.curves(traces, votes)
        costs, anchor = curves.sum(axis=0), threshold_of(ledger.traces[traces[0]], AS_GIVEN)
        if pool:
            costs, anchor = _borrowing(costs, pool, ledger), _anchor(pool, anchor)
        options[traces] = option = _cheapest(costs, anchor, ledger.traces[traces[0]])
        votes[:] += ledger.votes(options, traces)
        return Pool(traces, option, curves)

    pools = [choose(traces, None) for traces in _by_rule(ledger.traces)]
    for pool in pools:
        for n in pool.traces if len(pool.traces) > 1 else ():
            choose([n], pool)
    return Choice(options, pools)


def threshold_of(trace: Trace, option: int) -> float:
    """Under a budget, `AS_GIVEN` is only where the threshold starts."""
    if option == AS_GIVEN:
        return starting_threshold(trace.rule, trace.rule.bin)
    return float(CANDIDATES[option])


def _anchor(pool: Pool, start: float) -> float:
    return start if pool.option == AS_GIVEN else float(CANDIDATES[pool.option])


def _by_rule(traces: Sequence[Trace]) -> list[list[int]]:
    pools = defaultdict(list)
    for n, trace in enumerate(traces):
        pools[trace.rule_number].append(n)
    return list(pools.values())


def _borrowing(own: Floats, pool: Pool, ledger: Ledger) -> Floats:
    """A sensor's costs with a share of its rule's, among the options that cost it no more than
    its rule's choice or the given settings do."""
    share = _BORROWED / max(len(ledger.incidents_of(pool.traces)), 1)
    allowed = own <= min(own[pool.option], own[AS_GIVEN])
    return np.where(allowed, own + share * pool.curves.sum(axis=0), np.inf)


def _cheapest(costs: Floats, anchor: float, trace: Trace) -> int:
    least = is_least(costs)
    on_budget = trace.rule.alarm_every and not trace.rule.threshold
    if least[AS_GIVEN] and (on_budget or not least[:AS_GIVEN].any()):
        return AS_GIVEN
    return settle(CANDIDATES, least[:AS_GIVEN], anchor)
