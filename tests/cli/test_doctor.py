import re
from collections import defaultdict

import pytest
import torch

from gmmhmm.errors import UserError
from gmmhmm.runtime import isolation
from gmmhmm.runtime.checkup import sections, speed
from gmmhmm.runtime.checkup.findings import Finding
from tests.processes import finish, needs_linux, start


def rows(output, section):
    """The status and detail of each row, by name."""
    lines = output.partition(f"{section}\n")[2].partition("\n\n")[0].splitlines()
    return {line[8:27].strip(): (line[2:6].strip(), line[28:]) for line in lines}


def statuses(output, section):
    return {name: status for name, (status, _) in rows(output, section).items() if status}


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares the imports of a process for each section."""
    monkeypatch.setattr(sections, "isolated", lambda calls, timeout: (isolation._answer(call) for call in calls))


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """Puts a module of the given source before the real one, for new processes."""
    (tmp_path / "shadows").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "shadows")
    return lambda name, source: (tmp_path / f"shadows/{name}.py").write_text(source)


def test_a_sound_installation_passes(in_this_process, gmmhmm_cli, monkeypatch, capsys):
    monkeypatch.setenv("A_TOKEN", "s3cret")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(speed, "_REPEATS", 1)
    gmmhmm_cli("doctor")
    output = capsys.readouterr().out
    assert output.endswith("Every check passed.\n") and "FAIL" not in output
    assert "OMP_NUM_THREADS=1" in output and "s3cret" not in output
    assert rows(output, "Libraries")["torch"] == ("ok", torch.__version__)
    assert statuses(output, "Device cpu").keys() >= sections._PARITY.keys()
    assert re.match(r"[\d.]+ ms", rows(output, "Device cpu")["time of trellis"][1])


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs CUDA to fail")
def test_a_gpu_that_cannot_launch_is_checked_no_further(in_this_process, gmmhmm_cli, monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with pytest.raises(UserError, match="Device cuda:0: first launch"):
        gmmhmm_cli("doctor", "timing=false")
    assert list(rows(capsys.readouterr().out, "Device cuda:0")) == ["card", "first launch"]


def test_a_device_is_timed_beside_the_cpu():
    places = []
    finding = speed._beside_the_cpu(lambda place: lambda: places.append(place.type), torch.device("meta"), "nothing")
    assert set(places) == {"meta", "cpu"} and "the CPU takes" in finding.detail


@needs_linux
@pytest.mark.slow
def test_several_broken_parts_are_each_reported(shadow, gmmhmm_cli, tmp_path, monkeypatch, capsys):
    shadow("torchaudio", "raise OSError('libc10_cuda.so: cannot open shared object file')")
    shadow("k2", "raise ImportError('k2 was built using PyTorch 1.0')")
    shadow("crashing", "import ctypes\ndef kernel(): ctypes.string_at(0)")
    (tmp_path / "ada").write_text("a file, where a folder should be")
    monkeypatch.setenv("LOGNAME", "ada")
    monkeypatch.setenv("GMMHMM_CACHE", str(tmp_path / "ada/cache"))
    monkeypatch.setattr(sections, "LIBRARIES", ["torchaudio", "torch"])
    crash = sections._Check("a kernel", isolation.Call("crashing:kernel"))
    checks = sections._device_checks
    monkeypatch.setattr(sections, "_device_checks", lambda *given, **options: [crash, *checks(*given, **options)])

    with pytest.raises(UserError) as error:
        gmmhmm_cli("doctor", "timing=false")
    output = capsys.readouterr().out
    failed = (
        "Libraries: torchaudio; Caches: features and graphs; Engines: k2; Device cpu: a kernel; Device cpu: features"
    )
    assert failed in str(error.value)
    assert "--force-reinstall torch torchaudio" in rows(output, "Libraries")["torchaudio"][1]
    assert "built using PyTorch 1.0). Take the wheel for torch" in rows(output, "Engines")["k2"][1]
    assert rows(output, "Device cpu")["a kernel"][1].startswith("crashed: Segmentation fault")
    assert statuses(output, "Device cpu")["statistics"] == "ok"
    assert "/<user>/cache cannot be written" in output and "/ada" not in output


def test_without_torch_the_rest_is_still_reported(shadow, monkeypatch):
    for name in ("torch", "numba", "lightning", "matplotlib"):
        shadow(name, "raise ImportError('broken')")
    code, output = finish(start("doctor", env=isolation.import_environment()))
    assert code == 1 and "Traceback" not in output and "since they need torch" in output
    assert statuses(output, "Libraries")["torch"] == "FAIL" and statuses(output, "Libraries")["soundfile"] == "ok"


@pytest.mark.slow
def test_the_kernels_of_a_gpu_pass_in_the_interpreter(gmmhmm_cli, monkeypatch, capsys):
    pytest.importorskip("triton", minversion="3")
    section = sections.Checkup._section

    def only_the_interpreter(checkup, title, checks):
        return section(checkup, title, checks) if "interpreter" in title else defaultdict(lambda: Finding("0"))

    monkeypatch.setenv("TRITON_INTERPRET", "1")
    monkeypatch.setattr(sections.Checkup, "_section", only_the_interpreter)
    gmmhmm_cli("doctor")
    expected = dict.fromkeys(["first launch", *sections._PARITY], "ok")
    assert statuses(capsys.readouterr().out, "Triton's interpreter") == expected


def test_an_impossible_timeout_gets_a_message(gmmhmm_cli):
    with pytest.raises(UserError, match="timeout must be"):
        gmmhmm_cli("doctor", "timeout=0")
