import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "jobs/benchmarks"))
from replay import BYTES_PER_SECOND, CLOCK_READ, COLLECTIVE, LATENCY, RECEIVE, SEND, computing_shares, replay


def event(seconds, kind, partner=0, size=0):
    return (seconds, kind, partner, 0, 2, 1, size)


def test_a_receiver_waits_for_the_work_and_the_wire():
    size = int(BYTES_PER_SECOND / 2)
    sender = [event(3, SEND, 1, size), event(0, SEND, 1, size), event(1, CLOCK_READ)]
    receiver = [event(1, RECEIVE), event(0, RECEIVE), event(2, CLOCK_READ)]
    timelines = replay([sender, receiver])
    assert timelines[0].clock_reads == [4]
    assert timelines[1].clock_reads == pytest.approx([6 + LATENCY], abs=1e-12)
    assert computing_shares(timelines, 0, 6, 3).ravel() == pytest.approx([1, 1, 1, 0.5, 0, 1], abs=1e-5)


def test_a_collective_waits_for_the_slowest():
    timelines = replay([[event(seconds, COLLECTIVE), event(0, CLOCK_READ)] for seconds in (1, 5)])
    assert [timeline.clock_reads for timeline in timelines] == [[5 + LATENCY]] * 2


def test_a_message_that_was_not_recorded_is_an_error():
    with pytest.raises(ValueError, match="never recorded"):
        replay([[event(1, RECEIVE, 1)], []])
