"""Each tutorial runs, reaches its point, and gives shell commands that do the same.

The runs are kept for the site, so `make docs` after these tests runs no tutorial again.
"""

import json
import re
import shlex
from pathlib import Path

import pytest

import molrec_dist as mr
from tests.extras import require_module

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# What each one's prose promises. It runs as a last cell, so it sees the tutorial's variables.
POINTS = {
    "alignment": """
assert (cells["status"] == "ok").sum() >= 10 and cells.loc["11", "status"] == "too_few_strands"
assert (accuracy.groupby("kind")["rmsd"].median() < 2).all()
assert accuracy["coverage"].mean() > 0.7
seconds = [np.reshape(each.to_numpy(), (len(each), 100, -1)).mean(2) for each in (recorded, true)]
known = np.isfinite(seconds[0])
assert np.corrcoef(seconds[0][known], seconds[1][known])[0, 1] > 0.7
rows = table.index.astype(int)
assert (kinds[rows] == "tuned").sum() >= 2 and (kinds[rows] == "ordinary").sum() >= 2
assert (kinds[rows] == "untuned").sum() <= 1
misses = np.angle(np.exp(1j * (table["preferred_angle"] - preferred[rows])))
assert np.median(np.abs(misses)) < 0.4
""",
    "timecells": """
assert fluorescence.sizes["cell"] == 70 and traces.attrs["rate"] == rate
assert np.corrcoef(cell["deconvolve"], spikes[0])[0, 1] > 0.8
alike = pairs["similarity"].to_numpy()
assert np.median(alike[25:40, 25:40]) > 0.25 > 0.05 > abs(np.median(alike[40:, 40:]))
assert scores.loc["recommended", ["precision", "recall"]].min() >= 0.9
assert np.corrcoef(called["peak_time"], called["roi"])[0, 1] > 0.9
""",
    "timecourse": """
assert sample["status"] == 0 and sample["reads"] > 590_000
assert switches["switch_direction"].tolist() == [1, -1]
assert np.allclose(switches["switch_time"], true_switches, atol=60)
assert steady["switches"].item() == 0
assert needed == sorted(set(needed), reverse=True)
""",
    "cloning": """
assert result["converged"].all() and sizes["converged"].all()
assert made == wanted and len(made) == len(edges)
assert 3 < scaling.loc["size exponent", "estimate"] < 4
""",
    "planning": """
def error(cells):
    return cells["error"].median()

assert baseline["placed"].mean() >= 0.6
assert by_strands[5]["placed"].sum() < by_strands[40]["placed"].sum()
assert by_pulse[45]["placed"].sum() < baseline["placed"].sum()
assert error(by_polymerase["no pauses"]) < error(baseline) < error(by_polymerase["2x pauses"])
assert error(baseline) < error(by_polymerase["half errors"])
assert forecast.core_hours > 0
""",
    # How far the job had come when it was cancelled depends on the machine, and is not checked.
    "shared-cluster": """
assert status.state == "done"
assert np.allclose(result["dff"], mr.traces.dff(fluorescence, rate=30))
assert service.poll() is not None and os.listdir() == ["fetched.zarr"]
""",
}


def cells(path, kind):
    found = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in found if cell["cell_type"] == kind]


def prose(path):
    return "\n".join("".join(cell["source"]) for cell in cells(path, "markdown"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_stored_bare_with_public_names_and_good_links(path):
    for cell in cells(path, "code"):
        assert cell["outputs"] == [] and cell["execution_count"] is None
        code = "".join(cell["source"])
        assert not re.search(r"(from|import) molrec_dist(?! as mr$)", code, re.MULTILINE)
        for name in re.findall(r"\bmr\.([\w.]+)", code):
            owner = mr
            for part in name.split("."):
                assert part in owner.__all__, name
                owner = getattr(owner, part)
    for link in re.findall(r"\]\((?!https:)([^)#]+)", prose(path)):
        assert (path.parent / link).exists(), link


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_reaches_its_point(path, tmp_path, molrec, monkeypatch):
    require_module("nbclient")
    from tools.site import tutorials

    notebook = tutorials.run(path, folder=tmp_path, check=POINTS[path.stem])
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    if path.stem == "shared-cluster":
        printed = "".join(output.get("text", "") for output in outputs)
        assert not re.search(r"[\w-]{43}", printed), "That is as long as a token."
        assert "belongs to imaging" in printed

    # A store is resumed only by the job that made it, so a command that differs is refused.
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"^```sh\n(.*?)^```", prose(path), re.MULTILINE | re.DOTALL):
        for line in block.splitlines():
            program, *arguments = shlex.split(line)
            ran = molrec(*arguments)
            assert (program, ran.returncode) == ("molrec", 0), f"{line}\n{ran.stderr}"
