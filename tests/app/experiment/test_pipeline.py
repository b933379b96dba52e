import threading

import pytest

from apdbench._experiment.pipeline import Stage, run_pipeline


def test_every_consumer_gets_every_item_in_order():
    first, second = [], []
    run_pipeline(range(500), first.append, second.append)
    assert first == second == list(range(500))


def test_consumers_and_source_run_at_the_same_time():
    meeting = threading.Barrier(3, timeout=20)
    met = []

    def source():
        yield "batch"
        met.append(meeting.wait())

    run_pipeline(source(), lambda _: meeting.wait(), lambda _: meeting.wait())
    assert len(met) == 1


@pytest.mark.parametrize("failure", [OSError("link lost"), KeyboardInterrupt()])
def test_what_a_failing_source_delivered_is_kept(failure):
    def source():
        yield from range(20)
        raise failure

    kept = []
    with pytest.raises(type(failure)):
        run_pipeline(source(), kept.append)
    assert kept == list(range(20))


@pytest.mark.parametrize("items", [1, 10_000])
def test_a_consumers_error_stops_the_source(items):
    drawn = []

    def consume(_):
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        run_pipeline((drawn.append(n) for n in range(items)), consume)
    assert len(drawn) <= 7


def test_the_source_never_runs_further_ahead_than_the_queue():
    consumed, leads = [], []
    with Stage(consumed.append, depth=2) as stage:
        for n in range(2000):
            stage.put(n)
            leads.append(n + 1 - len(consumed))
    assert max(leads) <= 3
