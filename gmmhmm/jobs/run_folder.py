"""The folder of a run: whose it is, and whether this command may write to it."""

import itertools
import json
import os
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from gmmhmm import atomic
from gmmhmm.errors import UserError
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.ledger import Ledger
from gmmhmm.jobs.lock import LOCK_FILE
from gmmhmm.jobs.result_files import STATE_FOLDER, ResultFiles
from gmmhmm.jobs.run_identity import as_stored, differences
from gmmhmm.jobs.run_report import REPORT, Report, is_edited, read_report
from gmmhmm.paths import RUN_FILE, run_command
from gmmhmm.runtime.devices import is_first_rank

Findings = TypeVar("Findings")

FAILED = ".gmmhmm.failed"  # marks a training run that ended on a fault of its data or settings
SAVED_GROUPS = f"{STATE_FOLDER}/groups"

_NO_RESULTS = frozenset({RUN_FILE, LOCK_FILE, FAILED, STATE_FOLDER, "tensorboard"})
_NAMED_DIFFERENCES = 5
_RELEASED_GROUPS = ".parts"  # where an unfinished run of version 0.1 has its groups


class RunFolder:
    """Every rank claims the folder, so that all refuse alike. Only the first changes anything by that."""

    def __init__(self, out: Path, command: str, inputs: InputFiles, *, overwrite: bool = False) -> None:
        self.out = out
        self.overwrite = overwrite
        self.files = ResultFiles(out, Ledger(out / STATE_FOLDER), inputs, overwrite=overwrite)
        self.changed: list[str] = []  # the settings and inputs in which this run differs from the one before
        self._command = command
        self._inputs = inputs

    def claim(self, identity: Mapping[str, object], results: Sequence[Path], unrecorded: Iterable[Path] = ()) -> None:
        """Take the folder for a run that replaces the earlier one of its command, through `files`.

        Raises `UserError`, with nothing changed, if that would lose an input or a file of another kind.

        Args:
            identity: The settings, and a digest of each input.
            results: What the run may write.
            unrecorded: The other results of an earlier run. It is gone through only if that kept no ledger.
        """
        is_repeat = self._check(identity, results, defaults={})
        ledger = self.files.ledger
        if not ledger.exists:
            if is_repeat:
                ledger.assume(self.files.name(path) for path in (*results, *unrecorded) if path.is_file())
            if is_first_rank():  # before run.json, or a kill would leave what looks like a run without a ledger
                ledger.settle({name: ledger.digests(name) for name in ledger.names()})
        self._take(identity, is_repeat)

    def claim_to_resume(
        self,
        identity: Mapping[str, object],
        results: Sequence[Path],
        *,
        defaults: Mapping[str, Any] | None = None,
        expendable: Collection[Path] = (),
    ) -> None:
        """As `claim`, for results that are too costly to replace: once one exists, another identity is refused.

        `defaults` are the settings that make no difference if the earlier run did not know them. Those `results`
        that are `expendable` do not hold the folder, and are deleted if the identity is another.
        """
        is_repeat = self._check(identity, results, defaults or {})
        if self.changed and any(path.exists() for path in results if path not in expendable):
            raise self.refusal(f"holds a run with other settings or data ({_listed(self.changed)})")
        if self.changed and is_first_rank():
            for path in expendable:
                path.unlink(missing_ok=True)
        self.changed = []  # no result is replaced
        self._take(identity, is_repeat)

    def finish(self, report: Report[Findings], *, remove_obsolete: bool = True) -> Report[Findings]:
        """Clear away obsolete results, and write the report with what was replaced, kept and removed."""
        warnings = list(report.warnings)
        if other_settings := [key for key in self.changed if key != "data"]:
            warnings.append(f"This run replaces one that differed in {_listed(other_settings)}.")
        earlier_report = read_report(self.out)
        if earlier_report and is_edited(earlier_report) and not self.overwrite:
            warnings.append(f"{REPORT} was edited, and is kept as {_set_aside(self.out / REPORT).name}.")
        kept = self.files.finish() if remove_obsolete else []
        report = replace(report, warnings=warnings, kept=kept, removed=self.files.removed)
        report.write(self.out)
        return report

    def refusal(self, reason: str) -> UserError:
        """`reason` says what the folder holds."""
        return UserError(f"{self.out} {reason}, which would be lost. Choose another out=, or delete that first.")

    def _check(self, identity: Mapping[str, object], results: Sequence[Path], defaults: Mapping[str, Any]) -> bool:
        """Whether the command has run here before. If so, this sets `changed`."""
        is_repeat = self._holds_own_kind()
        if is_repeat:
            earlier = json.loads((self.out / RUN_FILE).read_bytes())
            self.changed = list(differences(earlier, self._run_entries(identity), defaults))
        else:
            self._refuse_existing(results)
        if not is_repeat or read_report(self.out) is None:
            self._refuse_existing([self.out / REPORT])
        self._inputs.protect([*results, self.out / REPORT, self.out / RUN_FILE])
        return is_repeat

    def _take(self, identity: Mapping[str, object], is_repeat: bool) -> None:
        if not is_first_rank():
            return
        if is_repeat:
            shutil.rmtree(self.out / _RELEASED_GROUPS, ignore_errors=True)
        text = json.dumps(self._run_entries(identity), indent=1) + "\n"
        atomic.write_if_changed(self.out / RUN_FILE, text.encode())

    def _run_entries(self, identity: Mapping[str, object]) -> Any:
        return as_stored({"command": self._command, **identity})

    def _holds_own_kind(self) -> bool:
        """Whether this command has run here. Raises `UserError` if the folder is another's."""
        if not os.path.lexists(self.out / RUN_FILE):
            return False
        earlier = run_command(self.out)
        if earlier is None:
            raise self.refusal(f"already has {self.out / RUN_FILE}")
        if earlier != self._command and self._holds_anything():
            raise self.refusal(f"holds a run of `gmmhmm {earlier}`")
        return earlier == self._command

    def _holds_anything(self) -> bool:
        others = set(os.listdir(self.out)) - _NO_RESULTS
        return bool(others or self.files.ledger.names()) or (self.out / SAVED_GROUPS).exists()

    def _refuse_existing(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if os.path.lexists(path):
                raise self.refusal(f"already has {path}")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED_DIFFERENCES])


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.edited-{number}{path.suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))
