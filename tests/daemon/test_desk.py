import pytest

from gapwatch.daemon.desk import Desk
from tests.watching import alarm

FIRING, RESOLVED = alarm(), alarm(state="resolved")


@pytest.fixture
def desk():
    desk = Desk(hold=60)
    desk.adopt("0", [])
    return desk


def test_live_events_are_all_told_in_order(desk):
    desk.record("0", [], True, 0)
    assert desk.record("0", [FIRING, RESOLVED], True, 1) == [FIRING, RESOLVED]


def test_what_came_and_went_in_history_is_never_raised(desk):
    assert desk.record("0", [FIRING], False, 0) == []
    assert desk.open() == [FIRING]
    assert desk.record("0", [RESOLVED], False, 1) == []
    assert desk.record("0", [], True, 2) == []
    assert desk.raised_times() == {}


def test_the_batch_that_ends_a_catching_up_is_history_too(desk):
    still_open = alarm("fan")
    assert desk.record("0", [FIRING, RESOLVED, still_open], True, 0) == [still_open]


def test_an_alarm_from_history_is_raised_once_if_it_is_still_open(desk):
    desk.record("0", [FIRING], False, 0)
    assert desk.record("0", [], True, 5) == [FIRING]
    assert desk.record("0", [], True, 6) == []
    assert desk.raised_times() == {("pump", "anomaly"): 5}


def test_falling_behind_neither_ends_a_raised_alarm_nor_hides_its_end(desk):
    desk.record("0", [FIRING], True, 0)
    desk.record("0", [], False, 100)
    assert desk.raised_times() == {("pump", "anomaly"): 0}
    assert desk.record("0", [RESOLVED], False, 101) == [RESOLVED]
    assert desk.raised_times() == {}


def test_a_short_alarm_stays_raised_for_the_hold(desk):
    desk.record("0", [FIRING], True, 0)
    desk.record("0", [RESOLVED], True, 1)
    desk.expire(59)
    assert (desk.open(), desk.raised_times()) == ([], {("pump", "anomaly"): 0})
    desk.expire(60)
    assert desk.raised_times() == {}


def test_an_adopted_alarm_is_raised_again(desk):
    desk.adopt("1", [FIRING])
    assert desk.record("1", [], True, 0) == [FIRING]


def test_the_end_of_an_adopted_alarm_is_told_even_in_history(desk):
    desk.adopt("1", [FIRING])
    assert desk.record("1", [RESOLVED], False, 0) == [RESOLVED]


def test_the_end_of_an_alarm_from_before_a_rebuild_is_told(desk):
    assert desk.record("0", [RESOLVED], False, 0) == [RESOLVED]


def test_a_dropped_partition_takes_its_alarms_along(desk):
    desk.record("0", [FIRING], True, 0)
    assert desk.drop("0") == [FIRING]
    assert (desk.open(), desk.raised_times()) == ([], {})
