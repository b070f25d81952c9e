"""Lists the public interface. `python -m tests.promises.interface` prints it."""

import dataclasses
import inspect
from types import ModuleType, SimpleNamespace

import pydantic
import typer

import molrec_dist
from molrec_dist import catalogue
from molrec_dist.cli.main import app
from molrec_dist.jobs.options import JobOptions
from molrec_dist.service.app import build_app


def _parameters(function):
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        # Only a place that callers can rely on is pinned.
        place = f" at {at}" if each.kind == each.POSITIONAL_OR_KEYWORD else ""
        yield f"({each.name}{place}{'' if each.default is each.empty else ', optional'})"


def _names(name, value):
    yield name
    if isinstance(value, ModuleType):
        for member in value.__all__:
            yield from _names(f"{name}.{member}", getattr(value, member))
    elif inspect.isfunction(value):
        yield from (name + each for each in _parameters(value))
    elif isinstance(value, type) and issubclass(value, pydantic.BaseModel):
        yield from (f"{name}.{field}" for field in value.model_fields)
    elif isinstance(value, type):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        yield from (f"{name}.{field.name}" for field in fields)
        for member, each in vars(value).items():
            if not member.startswith("_") and (callable(each) or isinstance(each, property)):
                yield from _names(f"{name}.{member}", each)


def _commands(name, command):
    yield from (f"{name} {flag}" for each in command.params for flag in each.opts)
    for word, each in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", each)


def interface():
    found = {*_names("mr", molrec_dist), *_commands("molrec", typer.main.get_command(app))}
    models = {kind: catalogue.find_analysis(kind).parameters for kind in catalogue.KINDS}
    for kind, model in (models | {"any": JobOptions}).items():
        found |= {f"job {kind}: {field}" for field in model.model_fields}
    queue = SimpleNamespace(workspace=SimpleNamespace(url="", roots=[]), longest=1)
    schema = build_app(queue, token="token", largest_upload_bytes=1).openapi()
    found |= {
        f"{method.upper()} {path}" for path, each in schema["paths"].items() for method in each
    }
    for name in ("JobRecord", "ResumeRequest", "ServiceInfo"):
        found |= {
            f"json {name}.{field}" for field in schema["components"]["schemas"][name]["properties"]
        }
    return found


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
