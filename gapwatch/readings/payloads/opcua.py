"""OPC UA PubSub in JSON (OPC 10000-14): network messages, or data set messages on their own."""

from typing import Any

from gapwatch.readings.paths import leaves
from gapwatch.readings.payloads.base import Point, Points, Record, Unusable, first, listed

_BAD = 1 << 31  # the severity bit of a status code
_DATA_VALUE = {"Value", "Status", "StatusCode", "SourceTimestamp", "ServerTimestamp", "UaType"}


def recognises(document: Any) -> bool:
    head = first(document)
    return (
        "Messages" in head
        or isinstance(head.get("Payload"), dict)
        or str(head.get("MessageType")).startswith("ua-")
    )


def points(document: Any, record: Record) -> Points:
    for network in listed(document):
        if not recognises(network) or not isinstance(network, dict):
            yield Unusable("undecodable", 'an OPC UA message needs "Messages" or "Payload"')
            continue
        for message in listed(network.get("Messages", network)):
            if not isinstance(message, dict):
                yield Unusable("undecodable", "an OPC UA data set message is an object")
            elif not _is_bad(message):  # keep-alives and metadata have no payload
                yield from _data_set(network | message)


def _data_set(message: dict[str, Any]) -> Points:
    writer = message.get("DataSetWriterName", message.get("DataSetWriterId"))
    series = ".".join(str(part) for part in (message.get("PublisherId"), writer) if part)
    for field, value in first(message.get("Payload")).items():
        time = message.get("Timestamp")
        if isinstance(value, dict) and value.keys() & _DATA_VALUE:
            if _is_bad(value):
                continue
            time = value.get("SourceTimestamp") or time or value.get("ServerTimestamp")
            value = value.get("Value")
        if isinstance(value, dict) and "Body" in value:  # a variant, in the reversible encoding
            value = value["Body"]
        yield Point(series, time, leaves({field: value}), message)


def _is_bad(holder: dict[str, Any]) -> bool:
    status = holder.get("Status", holder.get("StatusCode"))
    if isinstance(status, dict):
        status = status.get("Code", status.get("Symbol"))
    return bool(status & _BAD) if isinstance(status, int) else str(status).startswith("Bad")
