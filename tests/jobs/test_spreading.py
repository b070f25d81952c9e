"""Errands that a plan hands to the workers."""

import functools
import os
import threading

import pytest

import molrec_dist as mr
from molrec_dist.errors import InputError
from molrec_dist.jobs import sidecars
from molrec_dist.jobs.spreading import spread_over
from tests.waiting import wait_until


def die_unless_in(process):
    if os.getpid() != process:
        os._exit(1)
    return "here"


def refuse_once_the_other_began(folder):
    wait_until((folder / "began").exists)
    raise InputError("a.fq is truncated")


def end_when_told(folder):
    (folder / "began").touch()
    wait_until((folder / "go").exists)
    (folder / "ended").touch()
    return True


def test_long_errands_use_a_sidecar_and_outlive_its_death():
    with mr.connect(workers=2) as session:
        spread = functools.partial(spread_over, session._backend.cluster)
        assert sorted(spread([os.getpid] * 3, 60))[0] == (0, os.getpid())
        wait_until(lambda: sidecars._pool._idle)
        assert {process for _, process in spread([os.getpid] * 4, 60)} != {os.getpid()}
        errand = functools.partial(die_unless_in, os.getpid())
        assert dict(spread([errand] * 3, 0)) == dict.fromkeys(range(3), "here")
        assert sidecars._pool._count == 0


def test_a_fault_is_raised_only_when_no_errand_is_left_running(session, tmp_path):
    errands = [refuse_once_the_other_began, end_when_told]
    errands = [functools.partial(errand, tmp_path) for errand in errands]
    threading.Timer(0.5, (tmp_path / "go").touch).start()
    with pytest.raises(InputError, match="truncated"):
        list(spread_over(session._backend.cluster, errands, None))
    assert (tmp_path / "ended").exists()
