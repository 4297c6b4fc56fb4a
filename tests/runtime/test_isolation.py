import signal

from gmmhmm.runtime.isolation import Call, Reply, isolated
from tests.processes import PATIENCE, needs_linux


@needs_linux
def test_every_call_gets_a_reply_whatever_the_others_do():
    calls = [
        Call("os:getpid"),
        Call("builtins:print", ["[1, null, false]"]),
        Call("math:sqrt", [-1]),
        Call("os:getpid"),
        Call("builtins:exec", ["import os; os.write(2, b'first\\nLLVM ERROR\\n'); os.kill(os.getpid(), 9)"]),
        Call("os:_exit", [3]),
        Call("no_such_library:call"),
        Call("math:sqrt", [9]),
    ]
    first, printed, raised, second, killed, exited, missing, last = isolated(calls, PATIENCE)
    assert first == second and first.failure is None
    assert printed == Reply(None) and last == Reply(3.0)
    assert raised.failure.startswith("ValueError: ")
    assert killed.failure == f"crashed: {signal.strsignal(9)}, after `LLVM ERROR`"
    assert exited.failure == "ended with exit code 3"
    assert missing.failure == "ModuleNotFoundError: No module named 'no_such_library'"


def test_a_call_that_hangs_is_ended():
    assert list(isolated([Call("time:sleep", [10 * PATIENCE])], timeout=0.2)) == [Reply(failure="no answer in 0.2 s")]


def test_a_failure_under_cuda_gives_the_next_call_a_new_process():
    start_cuda = "import sys, types; sys.modules['torch.cuda'] = types.SimpleNamespace(is_initialized=lambda: True)"
    calls = [Call("builtins:exec", [start_cuda]), Call("os:getpid"), Call("math:sqrt", [-1]), Call("os:getpid")]
    _, before, _, after = isolated(calls, PATIENCE)
    assert before.value and after.value and before != after
