"""The seam on kafka-python."""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from threading import Thread
from typing import Any, Literal, TypeVar

import kafka as library
from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource, MemberToRemove, OffsetSpec
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.net.compat import KafkaNetClient
from kafka.net.sasl.oauth import AbstractTokenProvider
from kafka.partitioner.default import murmur2
from kafka.structs import MemberState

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
from gapwatch.errors import unknown
from gapwatch.settings.kafka import Kafka

_KINDS = (library.KafkaAdminClient, library.KafkaConsumer, library.KafkaProducer)
_REFUSALS = (
    *("Authorization", "Authentication", "Sasl", "Policy", "Configuration", "TooLarge"),
    *("SessionTimeout", "TransactionTimeout", "ReplicationFactor", "InvalidPartitions"),
    *("InconsistentGroup", "Unsupported", "CERTIFICATE"),
)
_Result = TypeVar("_Result")


class PythonClient:
    name = "kafka-python"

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


class _Tokens(AbstractTokenProvider):
    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials

    def token(self) -> str:
        return self._credentials.token()[0]


class _Link:
    """One of the library's objects. `tuned` options yield to the user's, and `fixed` do not."""

    def __init__(
        self, client: PythonClient, kind: Any, tuned: dict[str, Any], fixed: dict[str, Any]
    ) -> None:
        self._kafka, self._credentials = client.kafka, client.credentials
        passed = {key.replace(".", "_"): value for key, value in self._kafka.options.items()}
        known = {key for each in _KINDS for key in each.DEFAULT_CONFIG}
        if strange := passed.keys() - known:
            raise unknown("kafka-python option", min(strange), known)
        options = self._common() | tuned | passed | fixed
        self._kind = kind
        self._options = {key: value for key, value in options.items() if key in kind.DEFAULT_CONFIG}
        self.open()

    def open(self) -> None:
        with self._translating(), _naming_the_cause(), ExitStack() as on_failure:

            def network(**config: Any) -> Any:
                """The library leaves its I/O thread running when it cannot connect."""
                made = KafkaNetClient(**config)
                on_failure.callback(made.close)
                return made

            self.handle = self._kind(**self._options | {"kafka_client": network})
            on_failure.pop_all()

    def _common(self) -> dict[str, Any]:
        kafka, credentials = self._kafka, self._credentials
        return {
            "bootstrap_servers": kafka.bootstrap_servers.split(","),
            "client_id": "gapwatch",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            "bootstrap_timeout_ms": 5000,
            "reconnect_backoff_max_ms": 1000,
            "retry_backoff_ms": 20,
            "security_protocol": kafka.security_protocol,
            "ssl_context": credentials.tls,
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.sasl_username,
            "sasl_plain_password": credentials.password,
            "sasl_oauth_token_provider": _Tokens(credentials),
        }

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except (errors.KafkaError, OSError) as error:
            text = self._credentials.scrub(str(error).partition("Request '")[0].rstrip(": "))
            if any(word in text for word in _REFUSALS):
                raise Refused(text) from None
            raise (Fenced if "Fenced" in text else Away)(text) from None

    def _within(self, seconds: float, call: Callable[[], _Result]) -> _Result:
        """Several of the library's calls would wait for ever on a broker that is away."""
        if not wait([future := _in_background(call)], seconds).done:
            raise Away("the broker does not answer")
        with self._translating():
            return future.result()

    def _close(self, call: Callable[[], object]) -> None:
        with suppress(Away, Refused):
            self._within(2, call)


def _in_background(call: Callable[[], _Result]) -> Future[_Result]:
    """An executor would not do, as it keeps the process from ending while a call hangs."""
    future: Future[_Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    Thread(target=work, daemon=True).start()
    return future


@contextmanager
def _naming_the_cause() -> Iterator[None]:
    """A failed bootstrap only says that it timed out. The reason is in the library's log."""
    causes: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if str(record.msg).startswith("Bootstrap connection to") and isinstance(record.args, tuple):
            causes.append(str(record.args[1]))
        return logger.parent is not None and logger.parent.isEnabledFor(record.levelno)

    logger = logging.getLogger("kafka.net.manager")
    logger.setLevel(logging.WARNING)
    logger.addFilter(note)
    try:
        yield
    except errors.KafkaTimeoutError as error:
        raise ConnectionError(causes[-1] if causes else str(error)) from None
    except (ValueError, TypeError) as error:
        raise errors.KafkaConfigurationError(str(error)) from None
    finally:
        logger.removeFilter(note)
        logger.setLevel(logging.NOTSET)


class _Admin(_Link):
    def __init__(self, client: PythonClient) -> None:
        super().__init__(client, library.KafkaAdminClient, {}, {})

    def describe(self, names: Collection[str]) -> dict[str, Topic]:
        found = {}
        for topic in self._within(PATIENCE, lambda: self.handle.describe_topics(list(names))):
            name, error = topic["name"], errors.for_code(topic["error_code"])
            if error is errors.NoError:
                allowed = frozenset(topic.get("authorized_operations") or ())
                identity = str(topic.get("topic_id") or 32 * "0").replace("-", "")
                found[name] = Topic(identity, len(topic["partitions"]), allowed or None)
            elif error is not errors.UnknownTopicOrPartitionError:
                with self._translating():
                    raise error(name)
        return found

    def create(self, topic: NewTopic, pretend: bool = False) -> None:
        spec = {
            "num_partitions": topic.partitions or -1,
            "replication_factor": topic.replication or -1,
            "configs": topic.config,
        }

        def attempt() -> None:
            with suppress(errors.TopicAlreadyExistsError):
                self.handle.create_topics({topic.name: spec}, validate_only=pretend)

        self._within(PATIENCE, attempt)

    def config(self, name: str) -> dict[str, str]:
        wanted = [ConfigResource("topic", name)]
        answer = self._within(PATIENCE, lambda: self.handle.describe_configs(wanted, False, "all"))
        return {key: entry["value"] for key, entry in answer["topic"][name].items()}

    @patient
    def offsets(
        self, places: Collection[Place], which: Literal["start", "stable", "end"]
    ) -> dict[Place, int]:
        spec = OffsetSpec.EARLIEST if which == "start" else OffsetSpec.LATEST
        specs = {TopicPartition(*place): spec for place in places}
        level = "read_committed" if which == "stable" else "read_uncommitted"
        answer = self._within(PATIENCE, lambda: self.handle.list_partition_offsets(specs, level))
        return {Place(*at): found.offset for at, found in answer.items()}

    @patient
    def commits(self) -> dict[Place, Commit]:
        group = self._kafka.group_id
        return _commits(
            self._within(PATIENCE, lambda: self.handle.list_group_offsets(group))[group]
        )

    def close(self) -> None:
        self._close(self.handle.close)


class _Reader(_Link):
    def __init__(self, client: PythonClient) -> None:
        fixed = {
            "group_id": None,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
        }
        super().__init__(client, library.KafkaConsumer, {"fetch_max_wait_ms": 100}, fixed)
        self._followed: set[TopicPartition] = set()

    def follow(self, place: Place, offset: int) -> None:
        self._followed.add(TopicPartition(*place))
        self.handle.assign(list(self._followed))
        self.handle.seek(TopicPartition(*place), offset)

    def drop(self, place: Place) -> None:
        self._followed.discard(TopicPartition(*place))
        self.handle.assign(list(self._followed))

    def read(self, limit: int, wait: float) -> dict[Place, Records]:
        found: dict[Place, Records] = {}
        deadline = time.monotonic() + wait
        while True:
            with self._translating():
                polled = self.handle.poll(max(0, deadline - time.monotonic()) * 1000, limit)
            for at, run in polled.items():
                _, _, _, offsets, stamps, _, keys, values, headers, *_ = zip(*run, strict=True)
                more = Records(*map(list, (offsets, stamps, keys, values, headers)))
                found.setdefault(Place(*at), Records()).extend(more)
                limit -= len(run)
            if limit <= 0 or time.monotonic() >= deadline:
                return found

    def position(self, place: Place) -> int:
        with self._translating():
            return self.handle.position(TopicPartition(*place), timeout_ms=0) or 0

    def close(self) -> None:
        self._close(self.handle.close)


class _Member(_Link, library.ConsumerRebalanceListener):
    def __init__(self, client: PythonClient, name: str, topics: Sequence[str]) -> None:
        session = client.kafka.session_timeout
        self._assignor = CooperativeStickyAssignor()
        tuned = {
            "heartbeat_interval_ms": min(SECOND, session // 4) // MILLISECOND,
            "max_poll_interval_ms": max(300 * SECOND, session) // MILLISECOND,
            "retry_backoff_ms": 100,
        }
        fixed = {
            "group_id": client.kafka.group_id,
            "group_instance_id": name,
            "session_timeout_ms": session // MILLISECOND,
            "partition_assignment_strategy": [self._assignor],
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
        }
        super().__init__(client, library.KafkaConsumer, tuned, fixed)
        self._client, self._name = client, name
        self.generation: Any = None  # the one in which the assignment was last seen
        self._owned: frozenset[Place] = frozenset()
        self._gone: deque[Place] = deque()  # they may be back, but another may have had them
        self.handle.subscribe(list(topics), listener=self)
        self._polled, self._longest = time.monotonic(), tuned["max_poll_interval_ms"] / 1000
        self._attendance = _in_background(lambda: self._attend(topics))

    def _attend(self, topics: Sequence[str]) -> None:
        """The library drops a join that ends between two polls, so it is polled all the time."""
        # It may also join before it knows the topics, and would then share out nothing.
        while not all(map(self.handle.partitions_for_topic, topics)):
            time.sleep(0.05)
        while time.monotonic() - self._polled < self._longest:
            self.handle.poll(30_000)
        raise Away("this worker was busy for too long")

    # The library calls these three on its I/O thread.

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self.handle.pause(*assigned)
        for at in assigned:
            self.handle.seek(at, 0)  # or the library would look the offset up
        self._owned |= {Place(*at) for at in assigned}

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self._owned -= {Place(*at) for at in revoked}
        self._gone += [Place(*at) for at in revoked]

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self._assignor.member_assignment = None  # or the library would go on claiming them
        self.on_partitions_revoked(lost)

    def poll(self) -> set[Place] | None:
        self._polled = time.monotonic()
        if self._attendance.done():
            with self._translating():
                self._attendance.result()
        # In this order: what a generation revokes goes to another member only in the next.
        now, owned = self.handle.group_metadata(), set(self._owned)
        if self.generation and now.member_id != self.generation.member_id:
            raise Away("the group has given this worker's partitions to others")
        if now.state == MemberState.STABLE:
            self.generation = now
        while self._gone:
            owned.discard(self._gone.popleft())
        return owned if self.generation else None

    def committed(self, places: Collection[Place]) -> dict[Place, Commit] | None:
        with self._translating(), suppress(errors.KafkaTimeoutError):
            wanted = [TopicPartition(*place) for place in places]
            return _commits({at: self.handle.committed(at, True, 2000) for at in wanted})
        return None

    def commit(self, commits: Mapping[Place, Commit]) -> bool:
        with (
            self._translating(),
            suppress(errors.CommitFailedError, errors.RebalanceInProgressError),
        ):
            self.handle.commit(_offsets(commits), timeout_ms=PATIENCE * 1000)
            return True
        return False

    def close(self, leave: bool) -> None:
        self._close(self.handle.close)
        if leave:
            self._close(self._leave)

    def _leave(self) -> None:
        """The library never lets a named member leave by itself."""
        with _Admin(self._client).handle as admin:
            seat = MemberToRemove(group_instance_id=self._name)
            admin.remove_group_members(self._kafka.group_id, [seat])


class _Publisher(_Link):
    def __init__(self, client: PythonClient, name: str | None) -> None:
        timeout = client.kafka.transaction_timeout // MILLISECOND
        tuned = {"linger_ms": 20, "batch_size": 2**19, "max_block_ms": PATIENCE * 1000}
        fixed = {"acks": -1, "transactional_id": name, "transaction_timeout_ms": timeout}
        super().__init__(client, library.KafkaProducer, tuned, fixed)
        self._timeout = timeout / 1000
        self._sent: list[Any] = []
        self._last: dict[Place, Any] = {}

    def open(self) -> None:
        super().open()
        if self._options["transactional_id"]:
            with self._translating():
                self.handle.init_transactions()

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
        with self._translating():
            send, count = self.handle.send, len(self.handle.partitions_for(topic))
            now = time.time_ns() // 10**6
            self._sent += [
                send(
                    topic,
                    value,
                    key,
                    None,
                    _hash(key) % count if partition is None else partition,
                    now,
                )
                for key, value in zip(keys, values, strict=True)
            ]
        if partition is not None and keys:
            self._last[Place(topic, partition)] = self._sent[-1]

    def flush(self) -> dict[Place, int]:
        sent, last, self._sent, self._last = self._sent, self._last, [], {}
        with self._translating():
            self.handle.flush(self._timeout)
            for future in sent:
                if not future.succeeded():
                    future.get(self._timeout)
            return {place: future.get().offset + 1 for place, future in last.items()}

    def commit(self, commits: Mapping[Place, Commit], member: _Member) -> bool:
        def attempt() -> bool:
            with suppress(errors.CommitFailedError):
                self.handle.send_offsets_to_transaction(_offsets(commits), member.generation)
                self.handle.commit_transaction()
                return True
            return False

        if not (done := self._within(self._timeout, attempt)):
            # After an abort the library would commit these offsets with its next transaction.
            # A new producer of the same name aborts too, and has no such memory.
            self.close()
            self.open()
        return done

    def close(self) -> None:
        self._close(lambda: self.handle.close(timeout=0))


@lru_cache(maxsize=2**20)
def _hash(key: bytes) -> int:
    return murmur2(key) & 0x7FFFFFFF


def _offsets(commits: Mapping[Place, Commit]) -> dict[TopicPartition, OffsetAndMetadata]:
    return {TopicPartition(*at): OffsetAndMetadata(*commit, -1) for at, commit in commits.items()}


def _commits(offsets: Mapping[TopicPartition, Any]) -> dict[Place, Commit]:
    return {
        Place(*at): Commit(found.offset, found.metadata or "")
        for at, found in offsets.items()
        if found and found.offset >= 0
    }
