"""Write what follows from the declared options: `keywords.py`, and the tables in the docs.

Run it by `make options`. In a page, the table under `<!-- flags: MODEL ... -->` lists those models'
flags, and that under `<!-- step options: MODEL ... -->` the options of those steps. `MODEL.name`
picks one option.
"""

import importlib
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, TypedDict

from molrec_dist.cli.flags import flag_name, in_flags, with_choices
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.options import Option, type_text
from molrec_dist.traces import steps

ROOT = Path(__file__).parents[1]
# Each class of `keywords.py`, and the model that declares it. A base comes before its subclasses.
MODELS = {
    "Run": "jobs.options.RunOptions",
    "Job": "jobs.options.JobOptions",
    "Read": "io.series.ReadOptions",
    "Trace": "io.traces.opening.TraceOptions",
    "Events": "io.events.options.EventOptions",
    "Trials": "io.traces.trials.TrialOptions",
    "Timing": "io.behaviour.track.TimingOptions",
    "Behaviour": "io.behaviour.track.BehaviourOptions",
    "AngleBehaviour": "io.behaviour.track.AngleBehaviourOptions",
    "Reading": "io.strands.options.ReadingOptions",
    "Recorder": "alignment.options.RecorderOptions",
    "Calibrate": "alignment.calibration.options.CalibrateParameters",
    "Align": "alignment.options.AlignParameters",
    "CustomTemplates": "alignment.templates.kinds.CustomOptions",
    "LinearTemplates": "alignment.templates.kinds.LinearOptions",
    "CosineTemplates": "alignment.templates.kinds.CosineOptions",
    "AngleTemplates": "alignment.templates.angle.AngleOptions",
    "PlaceTemplates": "alignment.templates.place.PlaceOptions",
    "EventTemplates": "alignment.templates.events.EventTemplateOptions",
    "ModelTemplates": "alignment.templates.covariates.ModelOptions",
    "Strands": "alignment.simulation.strands.StrandOptions",
    "Recording": "alignment.simulation.recording.RecordingOptions",
    "SimulateStrands": "alignment.simulation.job.SimulateParameters",
    "Timecourse": "timecourse.options.TimecourseParameters",
    "TimecourseSimulation": "timecourse.simulation.SimulationOptions",
    "Traces": "traces.job.TracesParameters",
    "Similarity": "traces.similarity_job.SimilarityParameters",
    "Detection": "timecells.options.DetectionOptions",
    "Timecells": "timecells.job.TimeCellParameters",
    "Simulation": "timecells.simulation.SimulationOptions",
    "SimulateTimecells": "timecells.simulate_job.SimulateParameters",
    "RandomNetwork": "cloning.targets.RandomTarget",
    "Dynamics": "cloning.options.Dynamics",
    "Cloning": "cloning.options.CloneOptions",
    "Clone": "cloning.job.CloneParameters",
    "Study": "studies.design.StudyParameters",
    "Report": "report.write.ReportOptions",
}
# A `Session` method takes `Job` too: `AlignJob` is `Align` and `Job`.
JOBS = (
    *(
        "Align",
        "Calibrate",
        "Timecourse",
        "Trace",
        "Traces",
        "Similarity",
        "Timecells",
        "Clone",
        "Study",
    ),
    *("SimulateStrands", "SimulateTimecells"),
)
_HEAD = '''"""The options, for type checkers and flags. `make options` writes this file."""

# ruff: noqa: E501
# fmt: off
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict

from molrec_dist.options import Option

if TYPE_CHECKING:
    from molrec_dist.alignment.model.polymerase import Polymerase
'''
_TABLE = re.compile(r"^(<!-- (flags|step options): (.*) -->\n)(?:\|.*\n)*", re.MULTILINE)


class _Empty(TypedDict): ...


def model(name: str) -> type[Parameters]:
    module, _, member = MODELS[name].rpartition(".")
    return getattr(importlib.import_module(f"molrec_dist.{module}"), member)


def keywords() -> str:
    classes, written = [], {}
    for name in MODELS:
        own = model(name)
        every = [each for each in written if issubclass(own, model(each))]
        bases = [
            base
            for base in every
            if not any(other != base and issubclass(model(other), model(base)) for other in every)
        ]
        inherited = {key: each for base in bases for key, each in written[base].items()}
        # What must be given is a parameter of the function itself.
        written[name] = {
            key: each
            for key, each in own.declared().items()
            if not own.model_fields[key].is_required()
        }
        lines = [
            _key(key, *each) for key, each in written[name].items() if inherited.get(key) != each
        ]
        head = f"class {name}({', '.join(bases or ['TypedDict'])}, total=False):"
        classes.append("\n    ".join([head, *lines]) if lines else f"{head} ...")
    classes += [f"class {name}Job({name}, Job, total=False): ..." for name in JOBS]
    return "\n\n".join([_HEAD, *(each + "\n" for each in classes)])


def _key(name: str, hint: Any, option: Option) -> str:
    text = type_text(hint)
    text = repr(text) if "Polymerase" in text else text
    more = [f"{key}={value!r}" for key, value in option._asdict().items() if value is not None]
    return f"{name}: Annotated[{text}, Option({', '.join([repr(option.description), *more[1:]])})]"


def _table(found: re.Match[str]) -> str:
    marker, kind, names = found.groups()
    rows = ["| Option | Default | Meaning |", "|---|---|---|"]
    for name, _, only in (each.partition(".") for each in names.split()):
        source = model(name) if kind == "flags" else getattr(steps, name)
        options = source.declared()
        for key in [only] if only else options:
            hint, option = options[key]
            default = option.default_text or ("off" if option.default is False else "")
            if kind == "flags":
                label = " ".join(filter(None, [flag_name(key, option), option.metavar]))
                meaning = with_choices(hint, option).description
                cells = [f"`{label}`", in_flags(default, "`"), in_flags(meaning, "`")]
            else:
                step = source.model_fields["step"].default
                cells = [f"`{step}:{key}`", default, option.description]
            rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return marker + "\n".join(rows) + "\n"


def generated() -> dict[Path, str]:
    """What each file should hold."""
    pages = {page: _TABLE.sub(_table, page.read_text("utf-8")) for page in ROOT.glob("docs/*.md")}
    return pages | {ROOT / "molrec_dist" / "keywords.py": keywords()}


if __name__ == "__main__":
    # The models' modules import the very file that is being written, which may lack a new class.
    stand_in = sys.modules["molrec_dist.keywords"] = ModuleType("keywords")
    vars(stand_in).update(dict.fromkeys([*MODELS, *(f"{name}Job" for name in JOBS)], _Empty))
    for path, text in generated().items():
        if path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")
            print(path.relative_to(ROOT))
