"""An option is declared once, and its keyword, flag and documentation follow."""

import inspect
import subprocess
import sys
from typing import Any

import pytest
import typer

import molrec_dist as mr
from molrec_dist import catalogue
from molrec_dist.alignment.templates import angle, covariates, events, kinds, place
from molrec_dist.cli.main import app
from molrec_dist.cli.running import How
from molrec_dist.traces.steps import STEPS
from molrec_dist.traces.tiles import SimilarityOptions
from tests.extras import require_module
from tests.test_docstrings import PUBLIC
from tools import options as generator


def test_what_is_generated_is_up_to_date():
    stale = [
        path.name for path, text in generator.generated().items() if path.read_text("utf-8") != text
    ]
    assert not stale, "Run `make options`."


@pytest.mark.parametrize("kind", catalogue.KINDS)
def test_every_field_of_a_job_is_an_option_or_is_set_for_the_user(kind):
    model = catalogue.find_analysis(kind).parameters
    assert set(model.model_fields) - set(model.declared()) <= {
        *("steps", "study"),  # Parameters of their methods.
        *("smoothing_source", "model", "function"),
    }


def test_no_options_are_untyped():
    untyped = [
        name
        for name, function in PUBLIC.items()
        for each in inspect.signature(function).parameters.values()
        if each.kind is each.VAR_KEYWORD and each.annotation is Any
    ]
    # The kind of job, and so its options, is known only when it runs.
    assert untyped == ["mr.Session.submit"]


@pytest.mark.parametrize(
    ("function", "model"),
    [
        *((getattr(mr.traces, name), step) for name, step in STEPS.items()),
        (mr.traces.similarity, SimilarityOptions),
        (kinds.cosine_templates, kinds.CosineOptions),
        (kinds.linear_templates, kinds.LinearOptions),
        (kinds.custom_templates, kinds.CustomOptions),
        (angle.angle_templates, angle.AngleOptions),
        (place.place_templates, place.PlaceOptions),
        (events.event_templates, events.EventTemplateOptions),
        (covariates.model_templates, covariates.ModelOptions),
    ],
)
def test_keywords_that_are_spelt_out_have_the_declared_defaults(function, model):
    parameters = inspect.signature(function).parameters
    for name, field in model.model_fields.items():
        # With `times`, templates start at the first of them.
        if name != "step" and not (name == "start" and "times" in parameters):
            default = inspect.Parameter.empty if field.is_required() else field.default
            assert parameters[name].default == default, name


def test_one_declaration_reaches_the_signature_the_docstring_and_the_flag():
    field = generator.model("Align").model_fields["sequencing_error"]
    told = f"{field.description} Default: {field.default}."
    for function in (mr.alignment.align, mr.Session.align):
        assert inspect.signature(function).parameters["sequencing_error"].default == field.default
        assert told in " ".join(function.__doc__.split())
    flags = typer.main.get_command(app).commands["align"].params
    assert next(each.help for each in flags if each.opts == ["--sequencing-error"]) == told


def test_flags_arrive_as_their_types_and_only_if_given(molrec, monkeypatch):
    passed = []
    monkeypatch.setattr(How, "run", lambda self, flags, *_: passed.append(flags))
    molrec("clone", "n", "--out=o", "--neurons", "8, 12", "--max-steps=1e6", "--weights")
    molrec("timecells", "r", "--out=o", "--window", -1, 2, "--time-axis=0", "--columns=a,2-5")
    clone, timecells = (
        {name: value for name, value in flags.items() if value is not None and value is not False}
        for flags in passed
    )
    assert clone == {
        "network": "n",
        "out": "o",
        "neurons": ["8", "12"],
        "max_steps": 1e6,
        "weights": True,
    }
    assert timecells == {
        "recording": "r",
        "out": "o",
        "window": (-1, 2),
        "time_axis": 0,
        "columns": "a,2-5",
    }


def _commands(command, words=()):
    yield words
    for word, each in getattr(command, "commands", {}).items():
        yield from _commands(each, (*words, word))


def test_no_switch_is_shown_as_taking_a_value(molrec):
    for words in _commands(typer.main.get_command(app)):
        shown = molrec(*words, "--help")
        assert shown.returncode == 0
        assert "<bool" not in shown.stdout.lower(), words


def test_the_command_line_loads_nothing_heavy():
    code = "import sys, molrec_dist.cli.main; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_mypy_checks_the_options(tmp_path, monkeypatch):
    api = require_module("mypy.api")
    lines = [
        "import molrec_dist as mr",
        "session = mr.connect()",
        "session.align('s', 't', out='o', polymerase='base', matrices=[0], seed=1)",
        "session.clone('erdos-renyi', out='o', neurons=[8, 12], degree=2)",
        "session.align('s', 't', out='o', bin_sise=3)  # wrong",
        "session.align('s', 't', out='o', joint='yes')  # wrong",
        "session.dry_run(session.similarity, 'r', out='o', metric='euclid')  # wrong",
        "mr.timecells.simulate(cells='many')  # wrong",
    ]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    monkeypatch.chdir(generator.ROOT)
    # Libraries are left unread, since they take mypy most of a minute.
    quick = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    report, _, _ = api.run([*quick, str(script)])
    faulted = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    assert faulted == {at for at, line in enumerate(lines, 1) if line.endswith("# wrong")}, report
