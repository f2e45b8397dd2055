"""The usual alternative: one river model for each sensor, alone or under Quix Streams.

Quix Streams pins other versions of our dependencies, so it has an environment of its own, in which
this file runs as a script: `peer.py BROKER TOPIC READINGS SKIP STATE`.
"""

import sys
import time
from collections import defaultdict
from typing import Any

from river.anomaly import HalfSpaceTrees

LIMITS = {"value": (0.0, 320.0)}  # given, which spares the peer a scaler


def model() -> HalfSpaceTrees:
    return HalfSpaceTrees(seed=0, limits=LIMITS)


def score_and_learn(trees: HalfSpaceTrees, value: float) -> float:
    features = {"value": value}
    score = trees.score_one(features)
    trees.learn_one(features)
    return score


def seconds_a_reading(table: Any, models: list[HalfSpaceTrees]) -> float:
    """CPU time to score and learn a (bins, sensors) table, one bin at a time."""
    rows, start = table.tolist(), time.process_time()
    for row in rows:
        for trees, value in zip(models, row, strict=True):
            score_and_learn(trees, value)
    return (time.process_time() - start) / table.size


def warm_models(table: Any) -> list[HalfSpaceTrees]:
    """The trees score nothing until they have seen a window of 250 readings."""
    models = [model() for _ in range(table.shape[1])]
    seconds_a_reading(table, models)
    return models


def stream(broker: str, topic: str, count: int, skip: int, state: str) -> float:
    """CPU seconds a reading from Kafka to Kafka, exactly once, after the first `skip`."""
    from quixstreams import Application

    models: dict[bytes, HalfSpaceTrees] = defaultdict(model)
    clock: list[float] = []

    def processed(_topic: str, _partition: int, offset: int) -> None:
        if offset in (skip, count - 1):
            clock.append(time.process_time())
        if offset == count - 1:
            app.stop()

    def score(window: dict[str, Any], key: bytes, *_: Any) -> dict[str, Any]:
        return window | {
            "sensor": key.decode(),
            "score": score_and_learn(models[key], window["value"]),
        }

    app = Application(
        broker,
        consumer_group="peer",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=state,
        loglevel="ERROR",
        on_message_processed=processed,
    )
    source = app.topic(topic, timestamp_extractor=lambda message, *_: message["time"])
    values = app.dataframe(source).apply(lambda message: message["value"])
    windows = values.tumbling_window(300_000).mean().final()
    windows.apply(score, metadata=True).to_topic(app.topic("peer.bins"))
    app.run()
    return (clock[1] - clock[0]) / (count - 1 - skip)


if __name__ == "__main__":
    print(stream(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), sys.argv[5]))
