"""Print gapwatch's alarms as they fire and resolve.

python examples/alarm_subscriber.py [BOOTSTRAP_SERVERS [TOPIC]]
"""

import json
import sys
from contextlib import suppress

from kafka import KafkaConsumer

servers = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:9092"
topic = sys.argv[2] if len(sys.argv) > 2 else "gapwatch.alarms"

consumer = KafkaConsumer(
    topic,
    bootstrap_servers=servers.split(","),
    auto_offset_reset="earliest",
    isolation_level="read_committed",  # or you would also see what a crashed worker took back
)
with consumer, suppress(KeyboardInterrupt):
    for record in consumer:
        alarm = json.loads(record.value)
        # A reason holds sensor names, which come from outside: keep them from steering a terminal.
        reason = "".join(c if c.isprintable() else " " for c in alarm["reason"])
        print(alarm["time"], alarm["state"], alarm["kind"], reason, flush=True)
