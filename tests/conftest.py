import gc
import os
import platform
import subprocess
from pathlib import Path

import hypothesis
import pytest

import molrec_dist
from tests.extras import require

# At Python's own pace, searching all the libraries for garbage takes a tenth of the suite's time.
gc.set_threshold(50_000)

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    require(SHARED_DATA.is_dir(), "the real recordings in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def session():
    with molrec_dist.connect(workers=2) as shared:
        yield shared


@pytest.fixture
def molrec(capsys):
    """Run the command line in this process, where the kernels are already loaded."""
    from molrec_dist.cli.main import run

    def invoke(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            run([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, ended.value.code, printed.out, printed.err)

    return invoke


@pytest.fixture(scope="session")
def experiment(tmp_path_factory):
    from tests.experiment import make_experiment

    return make_experiment(tmp_path_factory.mktemp("experiment"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from tests.scheduling import FromBothEnds

    return FromBothEnds(config, log) if config.getvalue("dist") == "loadfile" else None


def pytest_report_header():
    from molrec_dist.compute.vectors import LANES

    return f"kernels: {platform.machine()}, {LANES} lanes"


def pytest_collection_finish():
    """Modules and tests are never garbage."""
    gc.collect()
    gc.freeze()


def pytest_terminal_summary(terminalreporter):
    """CI runs the skipped tests again, once it has installed what they need."""
    if listing := os.environ.get("MOLREC_LIST_SKIPPED"):
        skipped = terminalreporter.stats.get("skipped", [])
        Path(listing).write_text("".join(f"{report.nodeid}\n" for report in skipped))
