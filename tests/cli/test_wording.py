"""How the command line names paths and flags, and what `doctor` times."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import typer

import molrec_dist as mr
from molrec_dist import diagnosis
from molrec_dist.cli import paths
from molrec_dist.cli.main import app


@pytest.mark.parametrize(
    ("arguments", "message", "expected"),
    [
        (["r.zarr"], "{here}/r.zarr is done: {here}/r.html.", "r.zarr is done: r.html."),
        (["--out=./a/r.zarr"], "({here}/a/r.html)", "(./a/r.html)"),
        (["../x.npy"], "Read {above}/x.npy, not {above}/y.npy", "Read ../x.npy, not ../y.npy"),
        (["{here}/r.zarr"], "{here}/r.zarr, {here}/r.html", "{here}/r.zarr, {here}/r.html"),
        (["{here}/in.npy", "r.zarr"], "{here}/in.npy: {here}/r.html", "{here}/in.npy: r.html"),
        (["."], "{here} holds {here}/ref.fa.", ". holds ref.fa."),
        (["."], "{here}2/x and {here}.old", "{here}2/x and {here}.old"),
        (["out/"], "{here}/out/report.html", "out/report.html"),
        (
            ["r.zarr"],
            "s3://b{here}/r.zarr /mnt{here}/r.zarr",
            "s3://b{here}/r.zarr /mnt{here}/r.zarr",
        ),
        (["a\\1 (b).npy"], "{here}/a\\1 (b).npy is empty", "a\\1 (b).npy is empty"),
    ],
)
def test_paths_are_put_back_as_typed(arguments, message, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places = {"here": tmp_path, "above": tmp_path.parent}
    paths.remember([each.format(**places) for each in arguments])
    assert paths.as_typed(message.format(**places)) == expected.format(**places)


def test_commands_print_paths_as_typed_and_store_them_whole(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("one.npy", 1 + np.random.default_rng(0).random((1, 50)))
    ran = molrec("traces", "one.npy", "--steps", "ewma", "--out", "out/r.zarr")
    assert "Read one.npy: 1 cell x 50 frames" in ran.stderr
    assert ran.stderr.endswith("Done: out/r.zarr (1 ok)\n")
    assert molrec("export", "out/r.zarr").stdout == "out/r.csv\n"
    assert "Error: none.zarr does not exist" in molrec("status", "none.zarr").stderr
    assert json.dumps(str(tmp_path / "one.npy")) in json.dumps(
        mr.open("out/r.zarr").attrs["inputs"]
    )


def test_no_flag_of_any_command_shows_a_value():
    def flags(command):
        context = typer.Context(command)
        yield from (each for each in command.get_params(context) if getattr(each, "is_flag", False))
        for inner in getattr(command, "commands", {}).values():
            yield from flags(inner)

    found = list(flags(typer.main.get_command(app)))
    assert len(found) > 50
    assert {each.metavar for each in found} == {""}


def test_doctor_leaves_out_fixed_costs_and_loading(monkeypatch):
    clock, loaded = SimpleNamespace(now=0.0), set()
    monkeypatch.setattr(diagnosis, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def prepare(size):
        def work(_device):
            is_first = size in (1, 16) and size not in loaded
            loaded.add(size)
            clock.now += 0.2 + size / 500 + 3 * is_first
            return size

        return work

    assert diagnosis._rate(prepare, "cpu") == pytest.approx(500)
