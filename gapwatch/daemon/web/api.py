"""The JSON behind the page."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import msgspec
import numpy as np

from gapwatch.arrays import Ints
from gapwatch.calendar import MILLISECOND, SECOND, format_time
from gapwatch.charts import views
from gapwatch.charts.views import OUTLINE, SCORE, TIME, VALUE, Chart, Listing, Summary
from gapwatch.daemon.picture import Picture
from gapwatch.daemon.web.probes import Probes
from gapwatch.daemon.web.server import Reply
from gapwatch.errors import InputError

_USUAL_LIMIT, _HIGHEST_LIMIT = 100, 1_000


class Api:
    def __init__(self, picture: Picture, probes: Probes) -> None:
        self._picture, self._probes = picture, probes

    def sensors(self, query: Mapping[str, str]) -> Reply:
        limit, words = _limit(query), query.get("search", "").casefold().split()
        with self._picture as picture:
            board, alarms = picture.board, picture.desk.open()
            names, groups = board.names.copy(), board.group.copy()
            badness = np.nan_to_num(board.peaks(OUTLINE) / board.threshold, nan=-1)
        kinds = views.kinds_by_sensor(alarms)
        alarmed = np.fromiter(map(kinds.__contains__, names), bool, len(names))
        alarmed |= np.fromiter(map(kinds.__contains__, groups), bool, len(names))
        order = np.lexsort((-badness, ~alarmed))
        for word in words:
            texts = (f"{names[row]} {groups[row] or ''}".casefold() for row in order)
            order = order[np.fromiter((word in text for text in texts), bool, len(order))]
        with self._picture as picture:
            rows = [board.rows[name] for name in names[order[:limit]] if name in board.rows]
            time = max(picture.watermarks.values(), default=None)
            listing = Listing(
                timezone=picture.settings.timezone,
                time=None if time is None else format_time(time),
                problem=self._probes.problem,
                total=board.size,
                warm=picture.warm,
                open_alarms=len(alarms),
                bins=picture.bins_by_status,
                matches=len(order),
                sensors=self._summaries(np.array(rows, np.int64), kinds),
            )
        return _json(listing)

    def _summaries(self, rows: Ints, kinds: Mapping[Any, list[str]]) -> list[Summary]:
        board = self._picture.board
        recent = board.history(rows, OUTLINE)
        outlines, peaks = recent[:, :, VALUE], np.fmax.reduce(recent[:, :, SCORE], axis=1)
        return [
            Summary(
                sensor=board.names[row],
                group=board.group[row],
                value=outline[-1],
                peak=peak,
                threshold=float(board.threshold[row]),
                warmth=float(board.warmth[row]),
                alarms=kinds.get(board.names[row]) or kinds.get(board.group[row], []),
                outline=outline,
            )
            for row, outline, peak in zip(rows, outlines.tolist(), peaks.tolist(), strict=True)
        ]

    def sensor(self, query: Mapping[str, str]) -> Reply:
        name = query.get("name", "")
        with self._picture as picture:
            board = picture.board
            if name in board.rows:
                picture.await_forecasts(board.partition_of(board.rows[name]))
            if (row := board.rows.get(name)) is None:
                return _json({"error": "this worker has no such sensor"}, HTTPStatus.NOT_FOUND)
            table, episodes = board.history(np.array([row]))[0], picture.desk.episodes()
            chart = Chart(
                sensor=name,
                group=board.group[row],
                bin=int(board.width[row]) / SECOND,
                threshold=float(board.threshold[row]),
                warmth=float(board.warmth[row]),
                bins=views.columns_of(table[~np.isnan(table[:, TIME])]),
                forecast=self._forecast(board.partition_of(row), name),
                alarms=[],
            )
        mine = (episode for episode in episodes if episode.concerns(name, chart.group))
        chart.alarms = views.foremost(mine, _USUAL_LIMIT)
        return _json(chart)

    def _forecast(self, partition: str, name: str) -> dict[str, list[Any]] | None:
        for names, times, band in self._picture.forecasts.get(partition, []):
            for column in np.flatnonzero(names == name):
                ends = {key: values[:, column].tolist() for key, values in band._asdict().items()}
                return {"time": (times // MILLISECOND).tolist()} | ends
        return None

    def alarms(self, query: Mapping[str, str]) -> Reply:
        with self._picture as picture:
            episodes = picture.desk.episodes()
        return _json({"alarms": views.foremost(episodes, _limit(query))})


def _limit(query: Mapping[str, str]) -> int:
    text = query.get("limit", str(_USUAL_LIMIT))
    if not (text.isdecimal() and len(text) < 9 and int(text) <= _HIGHEST_LIMIT):
        raise InputError(f"limit must be a whole number from 0 to {_HIGHEST_LIMIT}")
    return int(text)


def _json(data: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(msgspec.json.encode(data), "application/json", status)
