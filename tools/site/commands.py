"""The command reference: a page for each command, from what its `--help` is made of."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import typer

from molrec_dist.cli.main import app, run
from tools.site import rst
from tools.site.links import DOCS

_ABOUT_EVERYTHING = ("architecture", "glossary", "measurements")
_PLACES = {"Arguments": -2, "Options": -1, "Where and how it runs": 1}


def _prose(text: str) -> str:
    """Help is plain text, in which only backquotes are markup. Flags are set as code too."""
    parts = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][\w-]*)", text.replace("\\[", "["))
    return "".join(
        f"\\ ``{part.strip('`')}``\\ " if at % 2 else re.sub(r"([\\*|_])", r"\\\1", part)
        for at, part in enumerate(parts)
    )


def _about(command: Any) -> str:
    return _prose(rst.first_sentence(command.help or ""))


def _parameters(command: Any, context: typer.Context) -> Iterator[str]:
    panels = defaultdict(list)
    for each in command.get_params(context):
        record = each.get_help_record(context)
        if record is None or each.name == "help":
            continue
        usage, text = record
        if each.param_type_name == "argument":
            panels["Arguments"].append(rst.directive("describe", usage.split()[0], _prose(text)))
        else:
            entry = rst.directive("option", usage.replace(" / ", ", "), _prose(text))
            panels[each.rich_help_panel or "Options"].append(entry)
    for panel in sorted(panels, key=lambda name: _PLACES.get(name, 0)):
        yield rst.directive("rubric", panel)
        yield from panels[panel]


def _pages_about(name: str) -> list[str]:
    """The pages of the manual that use a command most."""
    uses = {
        page.stem: len(re.findall(rf"{name}(?![\w-])", page.read_text(encoding="utf-8")))
        for page in sorted(DOCS.glob("*.md"))
        if page.stem not in _ABOUT_EVERYTHING
    }
    return [page for page in sorted(uses, key=lambda page: -uses[page]) if uses[page]][:3]


def _describe(name: str, command: Any, rule: str) -> Iterator[str]:
    context = typer.Context(command, info_name=name)
    yield f".. _{name.replace(' ', '-')}:"
    yield rst.heading(name, rule)
    yield rst.directive("program", name)
    yield _prose(inspect.cleandoc(command.help or ""))
    if name != "molrec" and (about := _pages_about(name)):
        yield "In the manual: " + "; ".join(f":doc:`/{page}`" for page in about) + "."
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    yield rst.directive("code-block", "text", usage)
    yield from _parameters(command, context)


def _table(name: str, commands: dict[str, Any]) -> str:
    return rst.summary_table(
        (f":ref:`{word} <{name.replace(' ', '-')}-{word}>`", _about(each))
        for word, each in commands.items()
    )


def _page(name: str, command: Any) -> str:
    parts = list(_describe(name, command, "="))
    if inner := getattr(command, "commands", {}):
        parts.append(_table(name, inner))
        for word, each in inner.items():
            parts += _describe(f"{name} {word}", each, "-")
    return rst.page(*parts)


def pages() -> dict[str, str]:
    molrec: Any = typer.main.get_command(app)
    panels: dict[str, dict[str, Any]] = defaultdict(dict)
    for word, command in molrec.commands.items():
        panel = command.rich_help_panel
        panels[panel if isinstance(panel, str) else "First steps"][word] = command
    words = [word for commands in panels.values() for word in commands]
    index = rst.page(
        rst.heading("Command reference"),
        "``molrec COMMAND --help`` prints the same in a terminal.",
        *(
            rst.page(rst.heading(panel, "-"), _table("molrec", commands))
            for panel, commands in panels.items()
        ),
        *_describe("molrec", molrec, "-"),
        rst.directive("rubric", "Exit status"),
        _prose(inspect.getdoc(run) or ""),
        rst.directive("toctree", body="\n".join(f"commands/{word}" for word in words), hidden=""),
    )
    return {"reference/commands.rst": index} | {
        f"reference/commands/{word}.rst": _page(f"molrec {word}", molrec.commands[word])
        for word in words
    }
