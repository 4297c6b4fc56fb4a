"""The first run after an install: it says that kernels compile, and a second process compiles the later ones."""

import json
import os
import subprocess
import sys

import pytest

from gmmhmm.cli import first_run
from gmmhmm.runtime.settings import TrainerSettings

COMPILING = "Compiling kernels"

# Prints the kernels, with their types, that a rehearsal needs and an alignment before it did not.
REHEARSAL_AFTER_ALIGNMENT = """
import gc, json, sys
from gmmhmm.cli import first_run, main

def loaded():
    kernels = [item for item in gc.get_objects() if type(item).__name__ == "CPUDispatcher" and item.stats.cache_path]
    return {f"{kernel.__name__}{types}" for kernel in kernels for types in kernel.signatures}

main.dispatch(["align", "model=english", f"data={sys.argv[1]}", f"out={sys.argv[2]}"])
aligned = loaded()
first_run.rehearse()
print(json.dumps([len(aligned), sorted(loaded() - aligned)]))
"""


@pytest.mark.corpora
@pytest.mark.slow
def test_the_rehearsal_compiles_nothing_that_an_alignment_would_not(corpora, tmp_path):
    chapter = corpora / "librispeech/dev/1221/135766"
    recording = tmp_path / "one.opus"
    recording.write_bytes((chapter / "1221-135766-0000.opus").read_bytes())
    first_line = next(chapter.glob("*.trans.txt")).read_text().splitlines()[0]
    recording.with_suffix(".lab").write_text(first_line.partition(" ")[2])
    command = [sys.executable, "-c", REHEARSAL_AFTER_ALIGNMENT, recording, tmp_path / "out"]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    used, in_vain = json.loads(output.splitlines()[-1])
    assert used > 10 and in_vain == []


@pytest.mark.parametrize(("threads", "is_cached", "starts"), [(2, False, True), (1, False, False), (2, True, False)])
def test_a_second_process_needs_a_core_and_something_to_do(threads, is_cached, starts, monkeypatch):
    calls = []
    monkeypatch.setattr("gmmhmm.kernels.compilation.awaits_caching", lambda kernel: not is_cached)
    monkeypatch.setattr(first_run, "isolated", lambda given, timeout: calls.extend(given) or [])
    first_run.compile_ahead(TrainerSettings(threads=threads))
    assert [call.target for call in calls] == ["gmmhmm.cli.first_run:rehearse"] * starts


@pytest.mark.slow
def test_a_command_says_once_that_kernels_compile_and_a_program_says_nothing(tmp_path):
    def messages(cache, *, as_command):
        code = [
            "import numpy as np",
            "from gmmhmm import progress",
            "from gmmhmm.kernels import compilation, windows",
            "progress.start_explaining_waits()" if as_command else "",
            "print(compilation.awaits_caching(windows._slide))",
            "windows.moving_mean(np.zeros(3), 1)",
            "windows.best_segmentation(np.zeros(3), 1.0)",
        ]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        command = [sys.executable, "-c", "\n".join(code)]
        done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
        return done.stdout.strip(), done.stderr.count(COMPILING)

    assert messages("a", as_command=True) == ("True", 1)
    assert messages("a", as_command=True) == ("False", 0)
    assert messages("b", as_command=False) == ("True", 0)
