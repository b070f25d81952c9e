import gc
import os
import subprocess
import sys

import pytest
from numba.core.errors import TypingError

from molrec_dist.compute import jit

SCRIPT = """
import pytest
from numba.core.errors import TypingError

from molrec_dist.compute.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_kernels_are_cached_where_they_can_be_and_run_where_they_cannot(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)

    (copy := tmp_path / "elsewhere" / "script.py").parent.mkdir()
    copy.write_text(SCRIPT)

    def run(cache, script=script):
        environment = os.environ | {"MOLREC_CACHE_DIR": str(cache)}
        return subprocess.check_output([sys.executable, script], env=environment).split()

    assert run(tmp_path / "cache") == [b"42", b"0"]
    assert run(tmp_path / "cache", copy) == [b"42", b"1"]
    copy.write_text(SCRIPT.replace("2 * x", "3 * x"))
    assert run(tmp_path / "cache", copy) == [b"63", b"0"]
    assert run(script / "not-a-folder") == [b"42", b"0"]


def test_an_edit_to_a_callee_changes_the_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_PACKAGE_PARENT", tmp_path)
    package = tmp_path / "molrec_dist"
    package.mkdir()
    (package / "caller.py").write_text("from molrec_dist import middle as m\n")
    (package / "middle.py").write_text("from molrec_dist.callee import (\n    SCALE,\n)\n")
    digests = set()
    for scale in (1, 2):
        (package / "callee.py").write_text(f"SCALE = {scale}\n")
        digests.add(jit._source_digest.__wrapped__(package / "caller.py"))
    assert len(digests) == 2


def test_the_collector_is_put_back_even_if_compiling_fails():
    @jit.kernel
    def broken(x):
        return x.absent

    before = gc.get_threshold()
    with pytest.raises(TypingError):
        broken(1)
    assert gc.get_threshold() == before


def test_a_numba_without_its_private_option_is_not_given_it(monkeypatch):
    assert jit._borrowing_options()["_nrt"] is False
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    assert "_nrt" not in jit._borrowing_options()
