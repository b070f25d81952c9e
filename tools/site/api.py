"""The Python reference: a page for each public module, and for `Session` and `Job`."""

import functools
import inspect
import re
from types import FunctionType, ModuleType
from typing import Any, Protocol

import pydantic
from docutils import nodes
from sphinx.ext.napoleon import Config, NumpyDocstring

import molrec_dist
from tools.site import rst
from tools.site.fields import fields, own_classes

_PACKAGE = "molrec_dist"
_WITH_OWN_PAGE = {
    "Session": "Starting jobs, on this machine, a cluster or a service.",
    "Job": "Following a job, and getting its result.",
}
# What a newcomer needs comes first. A module that is not named here comes last.
_ORDER = ["alignment", "timecourse", "traces", "timecells", "cloning", "report", "studies"]
# Methods of public models that only the engine calls, and that no release has promised.
_INTERNAL = {"declared", "from_request", "for_reading", "require_no_table_options"}
_INTERNAL |= {"work_left", "stored_bytes", "fill", "unwritten"}


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, pydantic.BaseModel)


def _members(module: ModuleType) -> dict[str, Any]:
    return {name: getattr(module, name) for name in sorted(module.__all__, key=str.swapcase)}


def _modules() -> list[ModuleType]:
    found = _members(molrec_dist)
    names = [name for name, each in found.items() if isinstance(each, ModuleType)]
    return [found[name] for name in dict.fromkeys(_ORDER + names)]


def _methods(kind: type) -> list[str]:
    """With its properties. One with no docstring is not for users."""
    found = (
        name
        for base in own_classes(kind)
        for name, each in vars(base).items()
        if isinstance(each, property | classmethod | FunctionType)
        and each.__doc__
        and name not in _INTERNAL
    )
    return [name for name in dict.fromkeys(found) if not name.startswith(("_", "model_"))]


def _signature(value: Any) -> str:
    """Without types, and without the dozens of options, since both are listed just below it."""
    if _is_model(value):
        return "(**fields)"
    parameters = dict(inspect.signature(value).parameters)
    if code := getattr(value, "__code__", None):
        written = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        parameters = {
            name: each
            for name, each in parameters.items()
            if name in written or each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        }
    parameters.pop("self", None)
    bare = [each.replace(annotation=each.empty) for each in parameters.values()]
    return str(inspect.Signature(bare))


def _description(value: Any) -> str:
    # A class would otherwise inherit the description of its base.
    text = inspect.cleandoc(value.__doc__ or "")
    text = str(NumpyDocstring(text, Config(napoleon_use_rtype=False)))
    lines = re.sub(r"(?<=:returns: )\*([A-Z]\w+)\*", r"`\1`", text).splitlines()
    return "\n".join(line if line.startswith((">>>", "...")) else _linked(line) for line in lines)


def _entry(name: str, value: Any, role: str = "py:function") -> str:
    """Under its public name, which autodoc would call an alias where the code has another."""
    if isinstance(value, property):
        return rst.directive("py:property", name, _description(value))
    if not isinstance(value, type):
        role = "py:classmethod" if inspect.ismethod(value) else role
        return rst.directive(role, name + _signature(value), _description(value))
    if issubclass(value, BaseException):
        bases = " and ".join(f"`{base.__name__}`" for base in value.__bases__)
        text = f"{_description(value)}\n\nA kind of {_linked(bases)}."
        return rst.directive("py:exception", name, text)
    attributes = [
        rst.directive("py:attribute", name, _linked(text), type=kind, no_contents_entry="")
        for name, kind, text in fields(value)
    ]
    methods = [_entry(each, getattr(value, each), "py:method") for each in _methods(value)]
    # Users are handed an abstract class's instances, and never call it.
    signature = (
        "" if inspect.isabstract(value) or Protocol in value.__bases__ else _signature(value)
    )
    return rst.directive(
        "py:class", name + signature, rst.page(_description(value), *attributes, *methods)
    )


def _summary(owner: str, members: dict[str, Any]) -> str:
    return rst.summary_table(
        (f":py:obj:`~{owner}.{name}`", _linked(rst.first_sentence(inspect.getdoc(value) or "")))
        for name, value in members.items()
    )


def _module_page(module: ModuleType) -> str:
    members = {name: each for name, each in _members(module).items() if callable(each)}
    here = {name: each for name, each in members.items() if name not in _WITH_OWN_PAGE}
    return rst.page(
        rst.heading(module.__name__),
        rst.directive("py:module", module.__name__),
        _description(module),
        _summary(module.__name__, members),
        *(_entry(name, value) for name, value in here.items()),
    )


def _class_page(name: str) -> str:
    kind = getattr(molrec_dist, name)
    return rst.page(
        rst.heading(name),
        rst.directive("currentmodule", _PACKAGE),
        _WITH_OWN_PAGE[name],
        _summary(f"{_PACKAGE}.{name}", {each: getattr(kind, each) for each in _methods(kind)}),
        _entry(name, kind),
    )


def pages() -> dict[str, str]:
    modules = {module.__name__: module for module in (molrec_dist, *_modules())}
    about = {name: rst.first_sentence(module.__doc__ or "") for name, module in modules.items()}
    about = {_PACKAGE: "Connecting; opening, exporting and deleting results; errors."} | {
        **_WITH_OWN_PAGE,
        **{name: text for name, text in about.items() if name != _PACKAGE},
    }
    written = {name: _module_page(module) for name, module in modules.items()}
    written |= {name: _class_page(name) for name in _WITH_OWN_PAGE}
    index = rst.page(
        rst.heading("Python reference"),
        "Every public name. A method of :py:class:`~molrec_dist.Session` starts a job, which "
        "takes data of any size, writes its result to disk and can resume. A function of an "
        "analysis's module works in memory and returns the answer. The examples follow:",
        rst.directive(
            "code-block",
            "python",
            "import numpy as np\nimport molrec_dist as mr\n\nsession = mr.connect()",
        ),
        rst.summary_table((f":doc:`python/{name}`", text) for name, text in about.items()),
        rst.directive("toctree", body="\n".join(f"python/{name}" for name in about), hidden=""),
    )
    return {"reference/python.rst": index} | {
        f"reference/python/{name}.rst": text for name, text in written.items()
    }


@functools.cache
def _linkable() -> dict[str, str]:
    """Names as docstrings write them. A bare `status` or `rate` is more often a variable."""
    found = {}
    for module in (molrec_dist, *_modules()):
        for name, value in _members(module).items():
            path = f"{module.__name__}.{name}"
            short = path.removeprefix(f"{_PACKAGE}.")
            found[f"mr.{short}"] = path
            if module is not molrec_dist:
                found[short] = path
            if isinstance(value, type):
                found[name] = path
                found |= {f"{name}.{each}": f"{path}.{each}" for each in _methods(value)}
    return found


def _linked(text: str) -> str:
    def link(found: re.Match[str]) -> str:
        path = _linkable().get(found[1])
        return f":py:obj:`{found[1]} <{path}>`" if path else found[0]

    return re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", re.sub(r"`([^`]+)`", link, text))


def mend_dashes(_app: Any, doctree: nodes.document, _name: str) -> None:
    """Sphinx puts two hyphens after a parameter, counting on the smart quotes that are off here."""
    for body in doctree.findall(nodes.field_body):
        for text in list(body.findall(nodes.Text)):
            if text.startswith(" -- "):
                text.parent.replace(text, nodes.Text(text.replace(" -- ", " \N{EN DASH} ", 1)))
