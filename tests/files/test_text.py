import gzip
import os
import pickle
import threading
from pathlib import Path

import pytest

from bahw.errors import InputError
from bahw.files.text import check_writable, read_text, write_text

TEXT = "Büro 5°\n1,2\n"
SAVED = {
    "utf-8": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian without a mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "utf-8 edited in cp1252": TEXT.encode().replace("°".encode(), b"\xb0"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "decomposed accents": TEXT.replace("ü", "u\u0308").encode(),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_text(tmp_path, form):
    (path := tmp_path / "file").write_bytes(SAVED[form])
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"0" * 2**21, mtime=0), "more than 1 MiB"),
        (b"0" * 2**21, "more than 1 MiB"),
        (gzip.compress(b"1,2\n" * 100, mtime=0)[:-9], "cut-off gzip"),
        (b"PK\x03\x04sheet", "save the sheet as CSV"),
        (pickle.dumps([1.0]), "--phaser"),
        (bytes(range(256)), "not text"),
    ],
    ids=["bomb", "huge", "cut", "workbook", "pickle", "binary"],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    (path := tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(path, max_bytes=2**20)


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(InputError, match="absent does not exist"):
        read_text(tmp_path / "absent")
    for use in (read_text, check_writable):
        with pytest.raises(InputError, match="is a folder"):
            use(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        check_writable(tmp_path / "file" / "inside")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    write_text(path := tmp_path / "kept", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="no space left"):
        write_text(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept", "old")]


def test_writing_keeps_links_and_permissions(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link.gz").symlink_to(target)
    write_text(link, TEXT)
    assert link.is_symlink()
    assert gzip.decompress(target.read_bytes()).decode() == TEXT
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_text, args=(pipe, TEXT), daemon=True)
    writer.start()
    assert read_text(pipe) == TEXT
    writer.join()
    assert pipe.is_fifo()


def test_a_pipe_keeps_its_content_until_it_is_given_more():
    outlet, inlet = os.pipe()
    os.close(inlet)
    pipe = Path(f"/dev/fd/{outlet}")
    for text in ("first", "second"):
        pipe.write_text(text)
        assert [read_text(pipe), read_text(pipe)] == [text, text]
    os.close(outlet)
