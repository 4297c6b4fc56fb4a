"""The yardstick: one whole SphinxTrain run on AN4 at its defaults, with one job.

It needs Debian's sphinxtrain, pocketsphinx and sphinxbase-utils. That package looks for its scripts and helper
programs in the wrong folders, so they are linked into a prefix of our own and the system is left alone.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from harness import Stopwatch

HELPER_PROGRAMS = ("sphinx_fe", "pocketsphinx_batch")


class Yardstick(NamedTuple):
    """SphinxTrain's time, and its word error rate in per cent."""

    seconds: float
    wer: float


def available() -> bool:
    """Whether SphinxTrain and its helpers are on the PATH."""
    return all(shutil.which(name) for name in ("sphinxtrain", *HELPER_PROGRAMS))


def _install(prefix: Path) -> Path:
    """Link SphinxTrain's files into `prefix`, and return the program to run there."""
    library = prefix / "lib/sphinxtrain"
    library.mkdir(parents=True)
    folders = [Path("/usr/lib/sphinxtrain"), *Path("/usr/lib").glob("*/sphinxtrain")]
    items = [item for folder in folders for item in folder.iterdir()]
    items += [Path(shutil.which(name)) for name in HELPER_PROGRAMS]
    for item in items:
        if not (library / item.name).exists():
            (library / item.name).symlink_to(item)
    (prefix / "bin").mkdir()
    return Path(shutil.copy(shutil.which("sphinxtrain"), prefix / "bin"))


def _use_an4_language_model(config: Path) -> None:
    setting = r"(?m)^(\$DEC_CFG_LANGUAGEMODEL\s*=\s*).*"
    config.write_text(re.sub(setting, r'\g<1>"$CFG_BASE_DIR/etc/an4.lm";', config.read_text()))


def measure(an4: Path, work: Path) -> Yardstick:
    """Train and decode in the folder `work`, which is emptied first. `an4` holds WAV files."""
    shutil.rmtree(work, ignore_errors=True)
    program = _install(work / "prefix")
    task = work / "an4"
    shutil.copytree(an4 / "etc", task / "etc")
    (task / "wav").symlink_to(an4 / "wav")

    def sphinxtrain(*arguments: str) -> str:
        environment = os.environ | {"PERL_USE_UNSAFE_INC": "1"}
        command = [program, *arguments]
        return subprocess.run(command, cwd=task, env=environment, check=True, capture_output=True, text=True).stdout

    sphinxtrain("-t", "an4", "setup")
    _use_an4_language_model(task / "etc/sphinx_train.cfg")
    with Stopwatch() as watch:
        output = sphinxtrain("run")
    found = re.search(r"WORD ERROR RATE: ([\d.]+)%", output)
    if not found:
        raise RuntimeError(f"SphinxTrain did not finish:\n{output[-2000:]}")
    return Yardstick(watch.seconds, wer=float(found[1]))
