import threading

import pytest

from gmmhmm.threads import in_background, streaming_map, using_threads


@pytest.mark.parametrize("threads", [1, 3])
def test_a_stream_keeps_its_order_and_runs_only_a_little_ahead(threads):
    begun = []
    with using_threads(threads):
        for place, result in enumerate(streaming_map(lambda item: begun.append(item) or -item, range(40))):
            assert result == -place and len(begun) <= place + 1 + 2 * threads
    assert sorted(begun) == list(range(40))


def test_a_slow_item_does_not_hold_up_those_after_it():
    fourth_begun = threading.Event()

    def work(item):
        if item == 3:
            fourth_begun.set()
        return fourth_begun.wait(30) if item == 0 else True

    with using_threads(2):
        assert list(streaming_map(work, range(4))) == [True] * 4


@pytest.mark.parametrize("threads", [1, 2])
def test_failures_reach_the_caller(threads):
    with using_threads(threads):
        assert in_background(lambda: 7)() == 7
        with pytest.raises(ZeroDivisionError):
            in_background(lambda: 1 / 0)()
        with pytest.raises(ZeroDivisionError):
            list(streaming_map(lambda item: 1 / item, [2, 1, 0, 3]))
