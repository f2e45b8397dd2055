"""The seam on confluent-kafka, which is librdkafka."""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby, repeat
from operator import itemgetter
from typing import Any, Literal

import confluent_kafka as library
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka import admin as administration

from gapwatch.calendar import MILLISECOND, SECOND
from gapwatch.daemon.client.credentials import Credentials
from gapwatch.daemon.client.seam import (
    PATIENCE,
    Away,
    Commit,
    Fenced,
    NewTopic,
    Place,
    Records,
    Refused,
    Topic,
    patient,
)
from gapwatch.settings.kafka import Kafka

_log = logging.getLogger("kafka.librdkafka")
_REFUSALS = (
    *("AUTHORIZATION", "AUTHENTICATION", "SASL", "POLICY", "INVALID_ARG", "INVALID_CONFIG"),
    *("SESSION_TIMEOUT", "TRANSACTION_TIMEOUT", "REPLICATION_FACTOR", "INVALID_PARTITIONS"),
    *("TOO_LARGE", "INCONSISTENT_GROUP", "UNSUPPORTED"),
)
_LEAVING = 5.0  # seconds to wait for the group to let a member go
_REBALANCES = ("ILLEGAL_GENERATION", "REBALANCE_IN_PROGRESS")


class ConfluentClient:
    name = "confluent-kafka"

    def __init__(self, kafka: Kafka) -> None:
        self.kafka, self.credentials = kafka, Credentials(kafka)

    def admin(self) -> "_Admin":
        return _Admin(self)

    def reader(self) -> "_Reader":
        return _Reader(self)

    def member(self, name: str, topics: Sequence[str]) -> "_Member":
        return _Member(self, name, topics)

    def publisher(self, name: str | None = None) -> "_Publisher":
        return _Publisher(self, name)


class _Link:
    """One of the library's objects. `tuned` options yield to the user's, and `fixed` do not."""

    def __init__(
        self, client: ConfluentClient, kind: Any, tuned: dict[str, Any], fixed: dict[str, Any]
    ) -> None:
        self._kafka, self._credentials = client.kafka, client.credentials
        self._trouble: deque[KafkaError] = deque(maxlen=8)  # reported outside any call
        passed = {key.replace("_", "."): value for key, value in self._kafka.options.items()}
        with self._translating():
            self.handle = kind(self._common() | tuned | passed | fixed)

    def _common(self) -> dict[str, Any]:
        kafka, credentials = self._kafka, self._credentials
        options = {
            "bootstrap.servers": kafka.bootstrap_servers,
            "client.id": "gapwatch",
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "reconnect.backoff.max.ms": 1000,
            "retry.backoff.ms": 20,
            "socket.nagle.disable": True,
            "security.protocol": kafka.security_protocol,
            "ssl.ca.location": kafka.ssl_ca_file,
            "ssl.certificate.location": kafka.ssl_cert_file,
            "ssl.key.location": kafka.ssl_key_file,
            "ssl.key.password": credentials.key_password,
            "sasl.mechanism": kafka.sasl_mechanism,
            "sasl.username": kafka.sasl_username,
            "sasl.password": credentials.password,
            "oauth_cb": self._token if kafka.sasl_mechanism == "OAUTHBEARER" else None,
            "error_cb": self._trouble.append,
            "logger": _log,
        }
        return {key: value for key, value in options.items() if value is not None}

    def _token(self, _: str) -> tuple[str, float]:
        token, life = self._credentials.token()
        return token, time.time() + life

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise self._translate(error.args[0]) from None

    def _translate(self, error: KafkaError) -> Exception:
        name, text = error.name(), self._credentials.scrub(error.str())
        if any(word in name for word in _REFUSALS) or "certificate" in text:
            return Refused(text)
        return Fenced(text) if "FENCED" in name + text.upper() else Away(text)


class _Admin(_Link):
    def __init__(self, client: ConfluentClient) -> None:
        super().__init__(client, administration.AdminClient, {}, {})

    def _answer(self, future: Any, harmless: Collection[str] = ()) -> Any:
        """The result, or None after a `harmless` error. A failed connection ends the wait."""
        deadline = time.monotonic() + PATIENCE
        self.handle.poll(0)
        self._trouble.clear()
        while time.monotonic() < deadline:
            try:
                return future.result(0.1)
            except KafkaException as error:
                if error.args[0].name() in harmless:
                    return None
                raise self._translate(error.args[0]) from None
            except TimeoutError:
                self.handle.poll(0)
            causes = [self._translate(trouble) for trouble in self._trouble]
            if any(trouble.code() == KafkaError._ALL_BROKERS_DOWN for trouble in self._trouble):
                raise next((cause for cause in causes if isinstance(cause, Refused)), causes[0])
        raise Away("the broker does not answer")

    def describe(self, names: Collection[str]) -> dict[str, Topic]:
        wanted = library.TopicCollection(list(names))
        futures = self.handle.describe_topics(wanted, include_authorized_operations=True)
        found = {}
        for name, future in futures.items():
            try:
                topic = self._answer(future, ["UNKNOWN_TOPIC_OR_PART"])
            except Refused as error:
                raise Refused(f"{name}: {error}") if "Topic auth" in str(error) else error from None
            if topic:
                halves = (
                    topic.topic_id.get_most_significant_bits(),
                    topic.topic_id.get_least_significant_bits(),
                )
                allowed = frozenset(
                    operation.name for operation in topic.authorized_operations or ()
                )
                identity = "".join(f"{half % 2**64:016x}" for half in halves)
                found[name] = Topic(identity, len(topic.partitions), allowed or None)
        return found

    def create(self, topic: NewTopic, pretend: bool = False) -> None:
        sizes = topic.partitions or -1, topic.replication or -1
        wanted = [administration.NewTopic(topic.name, *sizes, config=topic.config)]
        futures = self.handle.create_topics(wanted, validate_only=pretend)
        self._answer(futures[topic.name], ["TOPIC_ALREADY_EXISTS"])

    def config(self, name: str) -> dict[str, str]:
        (future,) = self.handle.describe_configs(
            [administration.ConfigResource("topic", name)]
        ).values()
        entries = self._answer(future, ["TOPIC_AUTHORIZATION_FAILED"]) or {}
        return {key: entry.value for key, entry in entries.items()}

    @patient
    def offsets(
        self, places: Collection[Place], which: Literal["start", "stable", "end"]
    ) -> dict[Place, int]:
        if not places:
            return {}
        specs, levels = administration.OffsetSpec, library.IsolationLevel
        spec = specs.earliest() if which == "start" else specs.latest()
        futures = self.handle.list_offsets(
            {TopicPartition(*place): spec for place in places},
            isolation_level=levels.READ_COMMITTED if which == "stable" else levels.READ_UNCOMMITTED,
        )
        return {_place(at): self._answer(future).offset for at, future in futures.items()}

    @patient
    def commits(self) -> dict[Place, Commit]:
        group = library.ConsumerGroupTopicPartitions(self._kafka.group_id)
        (future,) = self.handle.list_consumer_group_offsets([group]).values()
        return _commits(self._answer(future).topic_partitions)

    def members(self) -> set[str]:
        (future,) = self.handle.describe_consumer_groups([self._kafka.group_id]).values()
        return {member.group_instance_id for member in self._answer(future).members}

    def close(self) -> None:
        self.handle = None


class _Reader(_Link):
    def __init__(self, client: ConfluentClient) -> None:
        tuned = {
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 20,
            "fetch.error.backoff.ms": 100,
        }
        fixed = {
            "group.id": client.kafka.group_id,  # required, but never joined
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "enable.partition.eof": False,
        }
        super().__init__(client, library.Consumer, tuned, fixed)
        self._starts: dict[Place, int] = {}

    def follow(self, place: Place, offset: int) -> None:
        self.drop(place)
        self._starts[place] = offset
        with self._translating():
            self.handle.incremental_assign([TopicPartition(*place, offset)])

    def drop(self, place: Place) -> None:
        if self._starts.pop(place, None) is not None:
            with self._translating():
                self.handle.incremental_unassign([TopicPartition(*place)])

    def read(self, limit: int, wait: float) -> dict[Place, Records]:
        with self._translating():
            messages = self.handle.consume(limit, wait)
        if error := next(filter(None, map(Message.error, messages)), None):
            raise self._translate(error)
        found: dict[Place, Records] = {}
        for topic, of_topic in groupby(messages, Message.topic):
            for partition, run in groupby(of_topic, Message.partition):
                records = found.setdefault(Place(topic, partition), Records())  # type: ignore[arg-type]
                _unpack(list(run), records)
        return found

    def position(self, place: Place) -> int:
        with self._translating():
            return max(
                self.handle.position([TopicPartition(*place)])[0].offset, self._starts[place]
            )

    def close(self) -> None:
        with suppress(KafkaException):
            self.handle.close()


class _Member(_Link):
    def __init__(self, client: ConfluentClient, name: str, topics: Sequence[str]) -> None:
        session = client.kafka.session_timeout
        tuned = {
            "heartbeat.interval.ms": min(SECOND, session // 4) // MILLISECOND,
            "max.poll.interval.ms": max(300 * SECOND, session) // MILLISECOND,
        }
        fixed = {
            "group.id": client.kafka.group_id,
            "group.instance.id": name,
            "session.timeout.ms": session // MILLISECOND,
            "partition.assignment.strategy": "cooperative-sticky",
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
        }
        super().__init__(client, library.Consumer, tuned, fixed)
        self.generation: bytes | None = None  # the one in which `_owned` was granted
        self._owned: set[Place] = set()
        self._client, self._name, self._expelled = client, name, False
        self.handle.subscribe(
            list(topics), on_assign=self._gain, on_revoke=self._give_up, on_lost=self._lose
        )

    # The library is told of no partition, so that it fetches none.

    def _gain(self, consumer: Any, partitions: list[TopicPartition]) -> None:
        self._owned |= set(map(_place, partitions))
        self.generation = consumer.consumer_group_metadata()
        consumer.incremental_assign([])

    def _give_up(self, consumer: Any, partitions: list[TopicPartition]) -> None:
        self._owned -= set(map(_place, partitions))
        self._gone |= set(map(_place, partitions))
        consumer.incremental_unassign([])

    def _lose(self, consumer: Any, partitions: list[TopicPartition]) -> None:
        self._expelled = True
        self._give_up(consumer, partitions)

    def poll(self) -> set[Place] | None:
        self._gone: set[Place] = set()  # even if they came straight back, another may have had them
        with self._translating():
            message = self.handle.poll(0)
        if message is not None and message.error():
            raise self._translate(message.error())
        if self._expelled:
            raise Away("the group has given this worker's partitions to others")
        return None if self.generation is None else self._owned - self._gone

    def committed(self, places: Collection[Place]) -> dict[Place, Commit] | None:
        try:
            return _commits(self.handle.committed([TopicPartition(*at) for at in places], 2))
        except KafkaException as error:
            if error.args[0].name() in ("_TIMED_OUT", "UNSTABLE_OFFSET_COMMIT"):
                return None
            raise self._translate(error.args[0]) from None

    def commit(self, commits: Mapping[Place, Commit]) -> bool:
        with self._translating():
            return _unless_rebalancing(
                lambda: _commits(
                    self.handle.commit(offsets=_partitions(commits), asynchronous=False)
                )
            )

    def close(self, leave: bool) -> None:
        with suppress(KafkaException, Away, Refused):
            if leave:
                self._leave()
        with suppress(KafkaException):
            self.handle.close()

    def _leave(self) -> None:
        """A named member leaves only by unsubscribing, which waits for any rebalance to end."""
        self.handle.unsubscribe()
        admin, deadline = _Admin(self._client), time.monotonic() + _LEAVING
        while time.monotonic() < deadline and self._name in admin.members():
            self.handle.poll(0.05)


class _Publisher(_Link):
    def __init__(self, client: ConfluentClient, name: str | None) -> None:
        timeout = client.kafka.transaction_timeout // MILLISECOND
        tuned = {"enable.idempotence": True, "linger.ms": 20, "message.timeout.ms": timeout}
        fixed = {"acks": "all", "partitioner": "murmur2_random", "queue.buffering.max.messages": 0}
        if name:
            fixed |= {"transactional.id": name, "transaction.timeout.ms": timeout}
        super().__init__(client, library.Producer, tuned, fixed)
        self._timeout = timeout / 1000
        self._ends: dict[Place, int] = {}
        self._failure: KafkaError | None = None
        # A transaction fails by itself if a record does, which spares a call for each.
        self._report = None if name else self._check
        if name:
            with self._translating():
                self.handle.init_transactions(PATIENCE)

    def _check(self, error: KafkaError | None, message: Message) -> None:
        if error and not self._failure:
            self._failure = KafkaError(error.code(), f"{message.topic()}: {error.str()}")

    def _note_end(self, error: KafkaError | None, message: Any) -> None:
        self._check(error, message)
        if not error:
            self._ends[Place(message.topic(), message.partition())] = message.offset() + 1

    def begin(self) -> None:
        with self._translating():
            self.handle.begin_transaction()

    def send(
        self,
        topic: str,
        keys: Sequence[bytes],
        values: Sequence[bytes],
        partition: int | None = None,
    ) -> None:
        report = self._report if partition is None else self._note_end
        more = [repeat(-1 if partition is None else partition), repeat(report)] if report else []
        with self._translating():
            deque(map(self.handle.produce, repeat(topic), values, keys, *more), maxlen=0)

    def flush(self) -> dict[Place, int]:
        with self._translating():
            left = self.handle.flush(self._timeout)
        if self._failure:
            raise self._translate(self._failure)
        if left:
            raise Away("the broker did not take the records in time")
        ends, self._ends = self._ends, {}
        return ends

    def commit(self, commits: Mapping[Place, Commit], member: _Member) -> bool:
        def attempt() -> None:
            offsets = _partitions(commits)
            self.handle.send_offsets_to_transaction(offsets, member.generation, self._timeout)
            self.handle.commit_transaction(self._timeout)

        with self._translating():
            if not (done := _unless_rebalancing(attempt)):
                self.handle.abort_transaction(self._timeout)
        return done

    def close(self) -> None:
        with suppress(KafkaException):
            self.handle.purge()
            self.handle.poll(0)
        self.handle = None


def _unless_rebalancing(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except KafkaException as error:
        if error.args[0].name() not in _REBALANCES:
            raise
        return False
    return True


def _unpack(messages: list[Any], records: Records) -> None:
    records.offsets += map(Message.offset, messages)  # type: ignore[arg-type]
    records.stamps += map(itemgetter(1), map(Message.timestamp, messages))
    records.keys += map(Message.key, messages)
    records.values += map(Message.value, messages)
    records.headers += map(Message.headers, messages)


def _place(at: TopicPartition) -> Place:
    return Place(at.topic, at.partition)


def _partitions(commits: Mapping[Place, Commit]) -> list[TopicPartition]:
    return [TopicPartition(*place, *commit) for place, commit in commits.items()]


def _commits(partitions: list[TopicPartition]) -> dict[Place, Commit]:
    if error := next((at.error for at in partitions if at.error), None):
        raise KafkaException(error)
    return {_place(at): Commit(at.offset, at.metadata or "") for at in partitions if at.offset >= 0}
