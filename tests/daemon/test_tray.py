import json
import time

from gapwatch.daemon.client.seam import Place, Records
from gapwatch.daemon.feedback import Tray, offer


def test_a_silence_that_is_over_is_passed_by():
    now, tray = round(time.time() * 1000), Tray({})
    silence = json.dumps({"action": "silence", "sensor": "a", "duration": "1h"}).encode()
    stamps = [now - 7_200_000, now]
    records = Records(offsets=[0, 1], keys=[None] * 2, values=[silence] * 2, stamps=stamps)
    offer(Place("feedback", 0), records, [tray])
    assert [heard.stamp for heard in tray.take(None, now + 1)] == [now]
    assert tray.cursor == {0: 2}
