"""The order of the checks. They run in other processes, and this one imports nothing that they might find broken."""

import os
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

from gmmhmm.runtime.checkup.findings import Finding, row, verdict
from gmmhmm.runtime.checkup.installation import LIBRARIES
from gmmhmm.runtime.isolation import Call, isolated

# The name of each row, and its function in `parity`.
_PARITY = {
    "features": "features",
    "Gaussian scores": "scores",
    "forward-backward": "forward_backward",
    "Viterbi": "viterbi",
    "sparse posteriors": "posteriors",
    "statistics": "statistics",
}


class _Check(NamedTuple):
    name: str
    call: Call
    is_prerequisite: bool = False  # of the rest of its section


def _call(target: str, *arguments: Any) -> Call:
    return Call(f"{__package__}.{target}", arguments)


class Checkup:
    """Runs the checks, and shows each line as soon as it is known."""

    def __init__(self, show: Callable[[str], object], timeout: float) -> None:
        self.failures: list[str] = []
        self._show = show
        self._timeout = timeout

    def run(self, *, timing: bool) -> None:
        self._section("System", _system_checks())
        self._section("Libraries", _library_checks())
        self._section("Caches", _cache_checks())
        if "Libraries: torch" in self.failures:
            self._show("Engines and devices are not checked, since they need torch.\n")
            return
        engines = self._section("Engines", _engine_checks())
        has_k2 = engines["k2"].status == "ok"
        gpus = engines["torch's GPUs"]
        gpu_count = 0 if gpus.status == "FAIL" else int(gpus.detail)
        for device in ["cpu", *(f"cuda:{index}" for index in range(gpu_count))]:
            self._section(f"Device {device}", _device_checks(device, has_k2=has_k2, timing=timing))
        if os.environ.get("TRITON_INTERPRET") == "1":
            self._section("Triton's interpreter", _interpreter_checks())

    def _section(self, title: str, checks: list[_Check]) -> dict[str, Finding]:
        self._show(title)
        findings = {}
        with closing(isolated([check.call for check in checks], self._timeout)) as replies:
            for check, reply in zip(checks, replies):
                finding = verdict(False, reply.failure) if reply.failure else Finding(*reply.value)
                findings[check.name] = finding
                self._show(row(check.name, finding))
                if finding.status == "FAIL":
                    self.failures.append(f"{title}: {check.name}")
                    if check.is_prerequisite:
                        break
        self._show("")
        return findings


def _system_checks() -> list[_Check]:
    return [
        _Check("gmmhmm", _call("installation:package")),
        _Check("Python", _call("installation:python")),
        _Check("platform", _call("installation:system")),
        _Check("variables", _call("installation:variables")),
        _Check("GPUs and driver", _call("installation:driver")),
    ]


def _library_checks() -> list[_Check]:
    return [
        *(_Check(name, _call("installation:library", name)) for name in LIBRARIES),
        _Check("triton", _call("installation:triton")),
    ]


def _cache_checks() -> list[_Check]:
    return [
        _Check("features and graphs", _call("installation:run_cache")),
        _Check("numba", _call("installation:numba_cache")),
        _Check("Triton", _call("installation:triton_cache")),
    ]


def _engine_checks() -> list[_Check]:
    return [
        _Check("OpenFst", _call("engines:openfst")),
        _Check("k2", _call("engines:k2")),
        _Check("English model", _call("installation:english_model")),
        _Check("torch's CUDA", _call("installation:cuda_build")),
        _Check("torch's GPUs", _call("installation:gpu_count")),
    ]


def _device_checks(device: str, *, has_k2: bool, timing: bool) -> list[_Check]:
    if device == "cpu":
        checks = [_Check("processor", _call("installation:processor"))]
    else:
        checks = [
            _Check("card", _call("installation:card", device)),
            _Check("first launch", _call("installation:first_launch", device), is_prerequisite=True),
        ]
    checks += [_Check(name, _call("parity:check", function, device, "auto")) for name, function in _PARITY.items()]
    if has_k2:
        checks.append(_Check("k2's search", _call("engines:k2_search", device)))
    if timing:
        checks.append(_Check("time of scores", _call("speed:scores", device)))
        checks.append(_Check("time of trellis", _call("speed:forward_backward", device)))
    return checks


def _interpreter_checks() -> list[_Check]:
    """A GPU's kernels, on tensors of the CPU."""
    return [
        _Check("first launch", _call("installation:first_launch", "cpu"), is_prerequisite=True),
        *(_Check(name, _call("parity:check", function, "cpu", "triton")) for name, function in _PARITY.items()),
    ]
