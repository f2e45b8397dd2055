"""Event time for a partition, which one wrong clock cannot drag forward.

A reading that carries on in its sensor's usual stride moves the watermark at once. Any larger jump
is put to the sensors heard most recently, and the watermark goes as far as most of them have got.
A sensor that has been away for `patience` loses its vote, so the others can move on without it.
"""

import numpy as np

from gapwatch.arrays import Ints, inline_kernel, kernel
from gapwatch.bank import Bank, per_group
from gapwatch.calendar import NEVER

_VOTERS = 63  # enough that one gateway's sensors are rarely a majority, and still a short wait


class Watermark(Bank):
    def __init__(self) -> None:
        super().__init__()
        self.clock = per_group(3, dtype=np.int64, fill=(NEVER, 0, 0))  # see `_advance`
        self.voters = per_group(_VOTERS, dtype=np.int64, fill=-1)  # hashes of their names
        self.latest = per_group(_VOTERS, dtype=np.int64, fill=NEVER)  # their newest reading's time
        self.stride = per_group(_VOTERS, dtype=np.int64)  # the step that led to it
        self.heard = per_group(_VOTERS, dtype=np.int64)  # how much time had elapsed by then

    @property
    def time(self) -> int:
        return int(self.clock[0])

    def raise_to(self, time: int) -> None:
        self.clock[0] = max(self.time, time)

    def begin(self) -> None:
        """Start from the earliest sensor, when too little has arrived for a vote."""
        if self.time == NEVER and (self.voters >= 0).any():
            self.raise_to(int(self.latest[self.voters >= 0].min()))

    def advance(self, seeds: Ints, times: Ints, patience: int, due: int = NEVER) -> Ints:
        """The watermark after each reading. Times up to `due` are expected, so need no vote."""
        table = (self.voters, self.latest, self.stride, self.heard)
        return _advance(seeds, times, patience, due, self.clock, *table)


@kernel
def _advance(
    seeds: Ints,
    times: Ints,
    patience: int,
    due: int,
    clock: Ints,
    voters: Ints,
    latest: Ints,
    stride: Ints,
    heard: Ints,
) -> Ints:
    # `elapsed` adds up strides and leaves out jumps, so it runs true even when a clock does not.
    mark, elapsed, oldest = clock[0], clock[1], clock[2]
    marks = np.empty(len(times), np.int64)
    votes = np.empty(_VOTERS, np.int64)
    for i, time in enumerate(times):
        seat = _seat(voters, seeds[i])
        if seat < 0:
            seat, oldest = oldest, (oldest + 1) % _VOTERS
            voters[seat], latest[seat], stride[seat], heard[seat] = seeds[i], time, 0, elapsed
        step = max(time - latest[seat], 0)
        usual = min(step, stride[seat])
        if step:
            stride[seat] = step
        elapsed = max(elapsed, heard[seat] + usual)
        latest[seat], heard[seat] = time, elapsed

        if time <= max(mark, due) + 2 * usual:
            mark = max(mark, time)
        else:
            present = ahead = 0
            for other in range(_VOTERS):
                away = elapsed - heard[other] > max(patience, 2 * min(stride[other], 24 * patience))
                if voters[other] >= 0 and not away:
                    present += 1
                    if latest[other] > mark:
                        votes[ahead] = latest[other]
                        ahead += 1
            if present == 1:
                # Alone, a sensor confirms its own jump with its next reading.
                mark = time if 0 < step <= 2 * usual else mark
            elif 2 * ahead > present:
                mark = min(time, _ranked(votes, ahead, present // 2))
        marks[i] = mark
    clock[0], clock[1], clock[2] = mark, elapsed, oldest
    return marks


@inline_kernel
def _seat(voters: Ints, seed: int) -> int:
    seat = -1
    for other in range(_VOTERS):
        seat = max(seat, other if voters[other] == seed else -1)
    return seat


@inline_kernel
def _ranked(votes: Ints, count: int, rank: int) -> int:
    """The latest of the first `count` votes that more than `rank` of them reach."""
    best = NEVER
    for one in range(count):
        reached = 0
        for other in range(count):
            reached += votes[other] >= votes[one]
        if reached > rank:
            best = max(best, votes[one])
    return best
