"""The sharing of a device, with a step that only squares numbers and keeps count."""

import _thread
import multiprocessing
import signal
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import torch

from gmmhmm.errors import UserError
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.device import launches, task_pool
from gmmhmm.speakers.device.host_copy import HostCopy
from gmmhmm.speakers.device.sharing import hold_memory, map_sharing_device, request
from gmmhmm.speakers.device.step import SPEAKERS_SHARE, TABLE_SHARE, UNSEARCHED_SHARE, Step
from gmmhmm.speakers.device.usage import DeviceUsage
from gmmhmm.threads import parallel_map, using_threads
from tests.processes import PATIENCE, needs_linux

ROOMY = Compute(dense=True)


class Gauge:
    def __init__(self):
        self.now = self.most = 0
        self._lock = threading.Lock()

    def add(self, amount):
        with self._lock:
            self.now += amount
            self.most = max(self.most, self.now)

    @contextmanager
    def raised(self):
        self.add(1)
        yield
        self.add(-1)


class Squares(Step):
    """A frame takes a byte."""

    def __init__(self, in_launch=lambda items: None, in_finish=lambda item: None):
        self.in_launch, self.in_finish = in_launch, in_finish
        self.launched, self.on_the_cpu, self.unsearched = [], [], Gauge()

    def fits(self, frames, compute):
        return frames.sum() <= compute.memory * TABLE_SHARE

    def fetched_bytes(self, frames):
        return frames

    def launch(self, items, compute):
        self.in_launch(items)
        self.launched.append(list(items))
        self.unsearched.add(len(items))
        return lambda: [item**2 for item in items]

    def finish(self, item, fetched):
        self.in_finish(item)
        self.unsearched.add(-1)
        return fetched

    def on_cpu(self, item):
        self.on_the_cpu.append(item)
        return item**2

    @property
    def sizes(self):
        return sorted(map(len, self.launched), reverse=True)


def launches_of(frames):
    return Compute(dense=True, memory=frames / TABLE_SHARE)


def run(function, items, compute=ROOMY, threads=4, usage=None):
    with using_threads(threads):
        return map_sharing_device(function, items, compute, usage)


def squared(step, speakers, compute=ROOMY, **options):
    def speaker(numbers):
        return map_sharing_device(lambda number: request(step, number, 1), numbers, compute)

    return run(speaker, speakers, compute, **options)


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    assert not [thread for thread in threading.enumerate() if thread.name in ("gmmhmm-task", "gmmhmm-launcher")]


@pytest.fixture
def interruptible():
    """A shell starts a job in the background with interrupts ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def patient(monkeypatch):
    """So that the launches are the same however busy the machine is."""
    monkeypatch.setattr(launches, "_PATIENCE_SECONDS", PATIENCE)


@pytest.mark.parametrize("speakers", [1, 40, 1000])
def test_a_thousand_utterances_fill_the_same_launches_whoever_spoke_them(patient, speakers):
    step, usage, numbers = Squares(), DeviceUsage(), np.arange(1000).reshape(speakers, -1)
    assert squared(step, numbers.tolist(), usage=usage) == (numbers**2).tolist()
    assert step.sizes == [256, 256, 256, 232]
    assert usage.figures() == {"launches": 4, "utterances_per_launch": 250, "frames_per_launch": 250, "cpu_share": 0}


@pytest.mark.parametrize("speakers", [1, 24])
def test_every_thread_and_no_more_searches_while_the_next_launch_runs(patient, speakers):
    """The first searches and the second launch each wait for all of the others."""
    meeting, searching, first_four = threading.Barrier(5, timeout=PATIENCE), Gauge(), threading.Semaphore(4)
    all_asked = threading.Event()

    def in_launch(items):
        if len(step.launched) == 1:
            meeting.wait()
        else:
            assert all_asked.wait(PATIENCE)

    def in_finish(item):
        with searching.raised():
            if first_four.acquire(blocking=False):
                meeting.wait()

    class Watched(Squares):
        def fits(self, frames, compute):
            overflows.extend([] if super().fits(frames, compute) else [frames])
            if len(overflows) == 2:  # so the second launch is full
                all_asked.set()
            return super().fits(frames, compute)

    step, overflows, usage = Watched(in_launch, in_finish), [], DeviceUsage()
    squared(step, np.arange(24).reshape(speakers, -1).tolist(), launches_of(8), usage=usage)
    assert step.sizes == [8, 8, 8] and searching.most == 4 and not usage.failures


def test_a_long_task_on_the_cpu_does_not_hold_back_a_launch():
    step, done = Squares(), threading.Event()
    assert run(lambda task: task(), [lambda: done.wait(PATIENCE), lambda: request(step, 3, 1) and done.set()])[0]


def test_memory_bounds_the_tables_and_the_speakers_in_progress(patient):
    step, compute, in_progress = Squares(), launches_of(10), Gauge()

    def speaker(size):
        hold_memory(size)
        with in_progress.raised():
            return request(step, 2, 1)

    assert run(speaker, [0] * 300, compute) == [4] * 300
    assert max(step.sizes) == 10 and step.unsearched.most <= compute.memory * UNSEARCHED_SHARE
    assert in_progress.most < 80  # three launches unsearched, two waiting, one filling, and the running threads
    in_progress.most = 0
    run(speaker, [compute.memory * SPEAKERS_SHARE / 5] * 50, compute, threads=1)
    assert in_progress.most == 5
    assert run(speaker, [1e12] * 3, compute) == [4] * 3


def test_utterances_too_long_for_a_launch_take_every_thread():
    meeting, usage = threading.Barrier(4, timeout=PATIENCE), DeviceUsage()
    step = Squares()
    step.on_cpu = lambda item: meeting.wait() * 0 - item
    assert run(lambda n: request(step, n, n), [5, 20, 20, 5, 20, 30], launches_of(10), usage=usage) == [
        *(25, -20, -20),
        *(25, -20, -30),
    ]
    assert usage.figures()["cpu_share"] == 0.9


def test_a_launch_that_runs_out_of_memory_is_halved_and_one_bad_utterance_goes_to_the_cpu(patient):
    def in_launch(items):
        if len(items) > 10:
            raise torch.cuda.OutOfMemoryError("out of memory")
        if 13 in items:
            raise RuntimeError("a check failed\nand its stack")

    step = Squares(in_launch)
    with pytest.warns(RuntimeWarning, match=r"1 time\(s\).*RuntimeError: a check failed$"):
        assert squared(step, [[n] for n in range(40)]) == [[n**2] for n in range(40)]
    assert step.on_the_cpu == [13] and sum(step.sizes) == 39 and step.sizes[:3] == [10] * 3


@pytest.mark.parametrize("where", ["launch", "finish"])
def test_an_error_ends_the_run_after_its_batch_mates_have_finished(patient, where):
    def refuse(items):
        if 13 in np.atleast_1d(items):
            raise UserError("thirteen")

    step, finished = Squares(**{f"in_{where}": refuse}), []
    with pytest.raises(UserError, match="thirteen"):
        run(lambda n: finished.append(request(step, n, 1)), range(10_000), launches_of(20))
    assert {n**2 for n in range(20)} - set(finished) == {169} and len(finished) < 1000


@pytest.mark.parametrize("where", ["launch", "finish"])
def test_an_interrupt_ends_every_thread(where, interruptible):
    once = threading.Semaphore(1)
    step = Squares(**{f"in_{where}": lambda _: once.acquire(blocking=False) and _thread.interrupt_main()})

    def endless(number):
        while True:
            request(step, number, 1)

    with pytest.raises(KeyboardInterrupt):
        run(lambda numbers: parallel_map(endless, numbers), [range(5)] * 100, launches_of(20))


def test_a_system_that_allows_few_threads(monkeypatch):
    start, allowed = threading.Thread.start, threading.Semaphore(5)

    def start_if_allowed(thread):
        if not allowed.acquire(blocking=False):
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    assert squared(Squares(), [range(7)] * 9) == [[n**2 for n in range(7)]] * 9
    with pytest.raises(RuntimeError, match="new thread"):
        squared(Squares(), [range(7)])


@pytest.mark.parametrize("seed", range(20))
def test_any_mixture_of_work_ends_with_the_right_results(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(task_pool, "_MOST_THREADS", random.choice([1, 3, 50]))
    threads, compute = int(random.integers(1, 6)), launches_of(random.choice([3, 10, 100]))
    steps, lock, running = [Squares(), Squares()], threading.Lock(), Gauge()

    def total(tree):
        if isinstance(tree, list):
            return sum(map_sharing_device(total, tree, compute))
        hold_memory(tree)
        with lock:  # a task may hold one around work that needs no device
            parallel_map(busy, range(tree))
        return request(steps[tree % 2], tree, frames=tree + 1)

    def busy(_):
        with running.raised():
            np.sort(np.arange(20_000))

    def grown(depth):
        is_leaf = not depth or random.random() < 0.3
        return int(random.integers(5)) if is_leaf else [grown(depth - 1) for _ in range(random.integers(5))]

    def expected(tree):
        return sum(map(expected, tree)) if isinstance(tree, list) else tree**2

    trees = [grown(3) for _ in range(15)]
    assert run(total, trees, compute, threads) == [expected(tree) for tree in trees]
    assert running.most <= threads


def squares_of_a_few():
    return squared(Squares(), [[1, 2], [3]])


@needs_linux
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_in_the_middle_of_a_launch_can_make_its_own():
    launching, forked = threading.Event(), threading.Event()
    step = Squares(in_launch=lambda _: launching.set() or forked.wait(PATIENCE))
    other = threading.Thread(target=squared, args=(step, [[4], [5]]))
    other.start()
    assert launching.wait(PATIENCE)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        in_child = pool.apply_async(squares_of_a_few).get(PATIENCE)
    forked.set()
    other.join()
    assert in_child == [[1, 4], [9]] and sum(step.sizes) == 2


@pytest.mark.cuda
def test_copies_wait_for_their_kernels_and_survive_the_reuse_of_memory():
    copies = [HostCopy(torch.ones(2048, 2048, device="cuda").mul_(n).T) for n in range(20)]
    assert [copy.wait().unique().tolist() for copy in copies] == [[n] for n in range(20)]
