import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gmmhmm import atomic, cache


def entry():
    arrays = {"frames": np.arange(21, dtype=np.float32).reshape(7, 3), "none": np.zeros((0, 3)), "b": np.ones(3, bool)}
    return arrays, {"note": "é"}


def assert_is_the_entry(found):
    np.testing.assert_equal(found, entry())
    found_arrays, _ = found
    arrays, _ = entry()
    assert [array.dtype for array in found_arrays.values()] == [array.dtype for array in arrays.values()]


def test_an_entry_is_made_once_and_cannot_be_changed_through_its_arrays(tmp_path):
    arrays, _ = cache.fetch(tmp_path / "key", entry)
    arrays["frames"][:] = -1
    assert_is_the_entry(cache.fetch(tmp_path / "key", lambda: pytest.fail("made again")))


def test_any_damage_is_noticed_and_mended(tmp_path):
    path = tmp_path / "key"
    cache.save(path, entry())
    whole = path.read_bytes()
    for at in range(len(whole)):
        truncated = whole[:at]
        flipped = whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]
        for damaged in (truncated, flipped):
            path.write_bytes(damaged)
            assert_is_the_entry(cache.fetch(path, entry))


def test_writers_may_race(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        for found in pool.map(lambda number: cache.fetch(tmp_path / str(number // 8), entry), range(160)):
            assert_is_the_entry(found)
    assert len(list(tmp_path.iterdir())) == 20


def test_only_abandoned_scratch_files_are_removed(tmp_path):
    abandoned, in_use, users = (tmp_path / f".{stem}.partial" for stem in ("a" * 32, "b" * 32, "notes"))
    for path in (abandoned, in_use, users):
        path.touch()
    for path in (abandoned, users):
        os.utime(path, (0, 0))
    cache.fetch(tmp_path / "key", entry)
    assert set(tmp_path.iterdir()) == {in_use, users, tmp_path / "key"}


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "result"
    atomic.write_text(path, "old")
    with pytest.raises(OSError) as raised, atomic.replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert raised.value.filename == str(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_keys_tell_apart_what_joins_to_the_same_bytes():
    assert cache.digest(b"ab", b"c") != cache.digest(b"a", b"bc")
