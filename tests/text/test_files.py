import gzip

import pytest

from gmmhmm.errors import UserError
from gmmhmm.text.files import numbered_lines, read_text
from tests.corpus.samples import put

TEXT = "café au lait\n你好\n"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        *(f"{mark}{TEXT}".encode(form) for mark in ("\ufeff", "") for form in ("utf-16-le", "utf-16-be")),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
    ],
)
@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_unicode_forms_read_alike(tmp_path, data, encoding):
    assert read_text(put(tmp_path / "a", data), encoding) == TEXT


def test_lines_keep_their_numbers(tmp_path):
    assert numbered_lines(put(tmp_path / "a", "\n a \n\t\nb")) == [(2, "a"), (4, "b")]


def test_a_code_page_must_be_named(tmp_path):
    path = put(tmp_path / "old.txt", "tea\ncafé".encode("cp1252"))
    with pytest.raises(UserError, match=r"old\.txt, line 2.*encoding="):
        read_text(path)
    assert read_text(path, "cp1252") == "tea\ncafé"
    with pytest.raises(UserError, match="not a known encoding"):
        read_text(path, "klingon")


@pytest.mark.parametrize(
    ("data", "message"),
    [(None, "does not exist"), (gzip.compress(b"abc", mtime=0)[:-6], "gzip"), (b"a\0\0\0\0", "not a text file")],
)
def test_unreadable_files_are_named(tmp_path, data, message):
    if data:
        put(tmp_path / "bad.txt", data)
    with pytest.raises(UserError, match=rf"bad\.txt.*{message}"):
        read_text(tmp_path / "bad.txt")
