import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gmmhmm.lazy import cached_property


class Holder:
    def __init__(self, compute):
        self.compute = compute

    @cached_property
    def value(self):
        return self.compute()


def values_in_threads(holders):
    with ThreadPoolExecutor(len(holders)) as pool:
        return list(pool.map(lambda holder: holder.value, holders))


def test_two_objects_are_computed_at_once():
    both_inside = threading.Barrier(2, timeout=30)
    assert sorted(values_in_threads([Holder(both_inside.wait), Holder(both_inside.wait)])) == [0, 1]


def test_threads_that_share_an_object_compute_it_once():
    shared = Holder(lambda: time.sleep(0.05) or object())
    assert len(set(values_in_threads([shared] * 4))) == 1


def test_a_failure_is_not_kept_and_an_object_can_still_be_pickled():
    holder = Holder([].pop)
    with pytest.raises(IndexError):
        holder.value  # noqa: B018
    holder.compute = [1, 2].pop
    assert holder.value == holder.value == pickle.loads(pickle.dumps(holder)).value == 2
