"""Where nothing can be written. Permissions do not bind root, so a file stands in the way of each folder instead."""

import os
import shutil
import stat
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest

from gmmhmm import cache
from gmmhmm.kernels import compilation

pytestmark = pytest.mark.skipif(os.name != "posix", reason="of owners and modes")


@pytest.fixture(autouse=True)
def private(tmp_path, write, monkeypatch):
    """The path of the user's own temporary folder, on a machine where their home cannot be written."""
    shared = tmp_path / "tmp"
    shared.mkdir()
    shared.chmod(0o1777)
    monkeypatch.setattr(tempfile, "tempdir", str(shared))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("XDG_CACHE_HOME", "GMMHMM_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(write("a file", "") / "home"))
    cache.private_temporary_folder.cache_clear()
    yield shared / f"gmmhmm-{os.geteuid()}"
    cache.private_temporary_folder.cache_clear()


@pytest.fixture
def no_home(monkeypatch):
    monkeypatch.delenv("HOME")
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)  # as for a user whom the machine does not list


@pytest.fixture
def double(write):
    """A kernel in a package that cannot be written."""

    def make():
        write("package/__pycache__", "")
        source = write("package/source.py", "def double(x):\n    return 2 * x\n")
        names = {"__name__": __name__}
        exec(compile(source.read_text(), str(source), "exec"), globals(), names)
        return compilation.kernel(names["double"])

    return make


def entry():
    return {"numbers": np.arange(3)}, "notes"


def test_an_entry_that_cannot_be_written_is_kept_privately_for_later_runs(private, capsys):
    path = cache.cache_folder() / "key"
    np.testing.assert_equal(cache.fetch(path, entry), entry())
    np.testing.assert_equal(cache.load(path), entry())
    cache._diverted.clear()
    np.testing.assert_equal(cache.fetch(path, lambda: pytest.fail("made again")), entry())
    assert stat.S_IMODE(private.stat().st_mode) == 0o700
    assert capsys.readouterr().err.count("cannot write to the cache") == 1


def test_a_kernel_is_kept_privately(private, double):
    assert double()(21) == 42
    assert len(list(private.rglob("*.nbc"))) == 1
    assert numba.config.CACHE_DIR == ""


def test_with_nowhere_to_write_everything_is_computed(private, double):
    private.parent.rmdir()
    np.testing.assert_equal(cache.fetch(cache.cache_folder() / "key", entry), entry())
    assert double()(21) == 42


def test_a_kernel_outlives_its_cache(private, double):
    kernel = double()
    shutil.rmtree(private)
    private.touch()
    assert kernel(21) == 42


@pytest.mark.usefixtures("no_home")
def test_with_no_home_nothing_lands_in_the_working_folder(private, double, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cache.cache_folder("chosen") == Path("chosen")
    assert cache.cache_folder().parent == private
    assert double()(21) == 42 and not Path("~").exists()


def test_matplotlib_gets_a_private_folder_only_if_it_needs_one(private, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLCONFIGDIR", "")
    with monkeypatch.context() as patch:
        patch.setenv("HOME", str(tmp_path))
        cache.give_matplotlib_a_folder()
        assert os.environ["MPLCONFIGDIR"] == ""
    cache.give_matplotlib_a_folder()
    assert os.environ["MPLCONFIGDIR"] == str(private / "matplotlib")


@pytest.mark.parametrize("fault", ["open", "link", "another's"])
def test_a_folder_that_is_not_private_is_not_used(private, tmp_path, monkeypatch, fault):
    if fault == "link":
        private.symlink_to(tmp_path)
    elif fault == "open":
        private.mkdir()
        private.chmod(0o777)
    else:
        other_user = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: other_user)
        private = private.with_name(f"gmmhmm-{other_user}")
        private.mkdir(mode=0o700)
    folder = cache.private_temporary_folder()
    assert folder != private and stat.S_IMODE(folder.lstat().st_mode) == 0o700


def test_no_folder_is_private_where_others_can_replace_it(private):
    private.parent.chmod(0o777)
    assert cache.private_temporary_folder() is None
