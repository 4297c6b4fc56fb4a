"""Work that is shared with forked copies of a process."""

import errno
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import pytest

from gmmhmm.errors import UserError, explain
from gmmhmm.progress import say
from gmmhmm.runtime.forked_workers import can_fork, share_with_forks
from gmmhmm.threads import parallel_map, thread_count, using_threads
from tests.processes import PATIENCE, die, finish, needs_linux

pytestmark = [needs_linux, pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")]

BUSY_FOR_EVER = """
import os, sys, time
from gmmhmm.runtime.forked_workers import share_with_forks

def work(item):
    os.write(1, b"busy\\n")
    time.sleep(3600)

try:
    share_with_forks(work, range(9), print, processes=3)
except KeyboardInterrupt:
    sys.exit("interrupted")
"""


@pytest.fixture(autouse=True)
def nothing_is_left():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


def results_of(work, items, processes):
    results = []
    share_with_forks(work, items, lambda item, result: results.append((item, result)), processes)
    return sorted(results)


def one_item_each(processes, *, here=lambda: None, in_fork=lambda: None):
    """What each process returns, when all are at work at once."""
    parent = os.getpid()
    all_busy = multiprocessing.get_context("fork").Barrier(processes)

    def work(_):
        all_busy.wait(PATIENCE)
        return here() if os.getpid() == parent else in_fork()

    return [result for _, result in results_of(work, range(processes), processes)]


def raising(error):
    def fail():
        raise error

    return fail


def test_each_item_has_its_own_result_once():
    assert results_of(lambda item: item * item, range(200), processes=3) == [(item, item**2) for item in range(200)]


@pytest.mark.parametrize(("threads", "each"), [(3, 1), (4, 2), (6, 2)])
def test_the_processes_work_at_once_and_share_out_the_threads(threads, each):
    def describe():
        return os.getpid(), thread_count(), parallel_map(abs, [-1, -2])

    with using_threads(threads):
        parallel_map(abs, [1, 2])  # whose pool the forks inherit without its threads
        process_ids, counts, mapped = zip(*one_item_each(3, here=describe, in_fork=describe))
        assert thread_count() == threads
    assert len(set(process_ids)) == 3 and os.getpid() in process_ids
    assert counts == (each,) * 3 and mapped == ([1, 2],) * 3


def test_a_fork_s_errors_reach_the_user_as_they_would_from_a_thread():
    with pytest.raises(UserError, match=r"^mend this$"):
        one_item_each(2, in_fork=raising(UserError("mend this")))

    full_disk = OSError(errno.ENOSPC, "No space left on device")
    full_disk.filename = "a.TextGrid"  # as `atomic` names it
    with pytest.raises(OSError) as caught:
        one_item_each(2, in_fork=raising(full_disk))
    assert explain(caught.value) == explain(full_disk)


def test_a_bug_keeps_its_traceback_even_if_it_has_no_pickle():
    with pytest.raises(RuntimeError, match=r"(?s)in fail.*KeyError"):
        one_item_each(2, in_fork=raising(KeyError(lambda: None)))


@pytest.mark.parametrize(("end", "cause"), [(die, "signal 9, perhaps for lack"), (lambda: os._exit(7), "exit code 7")])
def test_a_fork_s_death_is_an_error_that_says_how_to_go_on(end, cause):
    with pytest.raises(UserError, match=f"{cause}.*resumes"):
        one_item_each(3, in_fork=end)


def test_an_error_here_does_not_wait_for_the_forks():
    with pytest.raises(UserError, match="first"):
        one_item_each(3, here=raising(UserError("first")), in_fork=signal.pause)


def test_no_more_is_begun_after_a_fork_s_error():
    parent = os.getpid()
    done_here = []

    def work(item):
        if os.getpid() != parent:
            raise UserError("stop")
        done_here.append(item)
        time.sleep(0.01)

    with pytest.raises(UserError, match="stop"):
        results_of(work, range(2000), processes=2)
    assert len(done_here) < 1999


def test_the_forks_messages_are_shown_by_the_parent_and_once(capsys):
    one_item_each(3, in_fork=lambda: say("Compiling."))
    assert capsys.readouterr().err == "Compiling.\n"


def test_all_is_done_here_if_the_system_refuses_to_fork(monkeypatch):
    monkeypatch.setattr(os, "fork", raising(OSError(errno.ENOMEM, "Cannot allocate memory")))
    with using_threads(4):
        results = results_of(lambda _: (os.getpid(), thread_count()), range(5), processes=4)
    assert results == [(item, (os.getpid(), 4)) for item in range(5)]


def test_only_linux_forks_and_not_in_a_pool(monkeypatch):
    assert can_fork()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert not pool.apply(can_fork)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert not can_fork()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number", "ended"),
    [(os.kill, signal.SIGKILL, (-signal.SIGKILL, "")), (os.killpg, signal.SIGINT, (1, "interrupted\n"))],
    ids=["killed", "ctrl-c"],
)
def test_the_forks_end_silently_with_their_parent(send, number, ended):
    process = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", BUSY_FOR_EVER],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # which a background job ignores
    )
    assert [process.stdout.readline() for _ in range(3)] == ["busy\n"] * 3
    send(process.pid, number)
    assert finish(process) == ended
