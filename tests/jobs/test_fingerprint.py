import os

import pytest

from molrec_dist.errors import InputError
from molrec_dist.jobs import fingerprint


def fingerprint_of(source):
    return fingerprint.record_inputs({"input": source})["input"].fingerprint


def test_small_inputs_are_known_by_content_alone(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder / "inner").mkdir(parents=True)
        (tmp_path / folder / "inner" / "chunk").write_bytes(b"12345")
    (tmp_path / "link").symlink_to(tmp_path / "a")
    assert len({fingerprint_of(tmp_path / name) for name in ("a", "b", "link")}) == 1
    (tmp_path / "b" / "inner" / "chunk").write_bytes(b"12346")
    assert fingerprint_of(tmp_path / "a") != fingerprint_of(tmp_path / "b")


def test_an_edit_between_the_samples_of_a_large_input_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "_LARGEST_HASHED_BYTES", 10)
    path = tmp_path / "large"
    path.write_bytes(bytes(10**6))
    os.utime(path, (0, 0))
    before = fingerprint_of(path)
    assert before == fingerprint_of(path)
    path.write_bytes(bytes(200_000) + b"x" + bytes(799_999))
    assert before != fingerprint_of(path)


def test_missing_inputs_and_pipes_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        fingerprint_of(tmp_path / "absent")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="only once"):
        fingerprint_of(tmp_path / "pipe")
