"""Errands that a plan hands to the workers."""

import functools
import threading

import pytest

from molrec_dist.errors import InputError
from molrec_dist.jobs.spreading import spread_over
from tests.waiting import wait_until


def fail_unless_in(thread):
    if threading.get_ident() != thread:
        raise OSError("A worker cannot see the file.")
    return "here"


def refuse_once_the_other_began(folder):
    wait_until((folder / "began").exists)
    raise InputError("a.fq is truncated")


def end_when_told(folder):
    (folder / "began").touch()
    wait_until((folder / "go").exists)
    (folder / "ended").touch()
    return True


def test_errands_go_to_the_workers_and_come_back_if_they_fail_there(session):
    spread, here = functools.partial(spread_over, session._backend.cluster), threading.get_ident()
    assert here not in dict(spread([threading.get_ident] * 3, 60)).values()
    errand = functools.partial(fail_unless_in, here)
    assert dict(spread([errand] * 3, None)) == dict.fromkeys(range(3), "here")


def test_a_fault_is_raised_only_when_no_errand_is_left_running(session, tmp_path):
    errands = [refuse_once_the_other_began, end_when_told]
    errands = [functools.partial(errand, tmp_path) for errand in errands]
    threading.Timer(0.5, (tmp_path / "go").touch).start()
    with pytest.raises(InputError, match="truncated"):
        list(spread_over(session._backend.cluster, errands, None))
    assert (tmp_path / "ended").exists()
