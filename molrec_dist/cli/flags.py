"""From declared options to a command's flags."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints, is_typeddict

import typer
from typer.core import TyperCommand, TyperGroup

from molrec_dist.options import Option, alternatives, declared


class Without:
    """In `Annotated[keywords.Read, Without("rate")]`: the options that get no flag."""

    def __init__(self, *names: str) -> None:
        self.names = names


class _BareSwitches:
    """Typer's help shows a switch as `--joint <bool>`, as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            if getattr(each, "is_flag", False):
                each.metavar = ""
        return parameters


class _Command(_BareSwitches, TyperCommand): ...


class _Group(_BareSwitches, TyperGroup): ...


def show_switches_bare(*apps: typer.Typer) -> None:
    for app in apps:
        app.info.cls = _Group
        for command in app.registered_commands:
            command.cls = _Command


def split_list(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]


def flag_name(name: str, option: Option) -> str:
    return option.flag or f"--{name.replace('_', '-')}"


def in_flags(text: str, quote: str = "") -> str:
    """With each `option` that the text mentions spelt as its flag."""
    return re.sub(r"`(\w+)`", lambda name: f"{quote}--{name[1].replace('_', '-')}{quote}", text)


def flag(keywords: Any, name: str, *, note: str = "", **more: Any) -> Any:
    """The flag of one option, for a command that spells out its parameter."""
    hint, option = declared(keywords)[name]
    noted = option._replace(description=f"{option.description} {note}".strip())
    return _flag(name, hint, noted, **more)


def with_choices(hint: Any, option: Option) -> Option:
    """With the values that it may take, if they are few, at the end of its description."""
    first = alternatives(hint)[0]
    if get_origin(first) is not Literal:
        return option
    *others, last = (
        f'"{each}"' if isinstance(each, str) else f"{each}" for each in get_args(first)
    )
    return option._replace(description=f"{option.description} Give {', '.join(others)} or {last}.")


def _flag(name: str, hint: Any, option: Option, **more: Any) -> Any:
    return typer.Option(
        flag_name(name, option),
        help=in_flags(with_choices(hint, option).help),
        metavar=option.metavar,
        rich_help_panel=option.panel,
        show_default=False,
        **more,
    )


def _typed_as(hint: Any) -> Any:
    """What the command line reads for an option: `list` is text to be split at commas."""
    kinds = [each for each in alternatives(hint) if each is not NoneType]
    if str not in kinds and any(get_origin(each) is Sequence for each in kinds):
        return list
    if get_origin(kinds[0]) is Literal:
        return type(get_args(kinds[0])[0])
    is_plain = kinds[0] in (bool, int, float) or get_origin(kinds[0]) is tuple
    return kinds[0] if is_plain else str


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


@functools.cache
def _option_parameter(keywords: Any, name: str) -> inspect.Parameter:
    hint, option = declared(keywords)[name]
    kind = _typed_as(hint)
    annotation = Annotated[(str if kind is list else kind) | None, _flag(name, hint, option)]  # type: ignore[valid-type]
    # A flag that is not given is not passed on, so that defaults live in the models alone.
    return _parameter(name, annotation, False if option.default is False else None)


Gather = Callable[[Mapping[str, Any]], Any]


def _group(annotation: Any, taken: set[str]) -> tuple[list[inspect.Parameter], Gather] | None:
    """The flags of a parameter that stands for several, and how their values make its own."""
    if isinstance(annotation, type) and is_dataclass(annotation):
        hints = get_type_hints(annotation, include_extras=True)
        flags = [_parameter(f.name, hints[f.name], f.default) for f in fields(annotation)]
        return flags, lambda values: annotation(**{each.name: values[each.name] for each in flags})
    keywords, *marks = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
    if not is_typeddict(keywords):
        return None
    left_out = taken.union(*(mark.names for mark in marks))
    hints = {name: hint for name, (hint, _) in declared(keywords).items() if name not in left_out}

    def gather(values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: split_list(values[name]) if _typed_as(hint) is list else values[name]
            for name, hint in hints.items()
            if values[name] is not None
        }

    return [_option_parameter(keywords, name) for name in hints], gather


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each member of its parameters that stand for several.

    One whose type is from `keywords.py` gets a dict of the options that were given, except those
    that the command has as parameters of its own. A dataclass, such as `How`, gets an instance.
    """
    parameters = inspect.signature(command).parameters
    found = {name: _group(each.annotation, set(parameters)) for name, each in parameters.items()}
    groups = {name: group for name, group in found.items() if group is not None}
    own = [each for name, each in parameters.items() if name not in groups]
    # `How` is a command's first parameter, and the last panel of its help.
    flags = own + [each for members, _ in reversed(groups.values()) for each in members]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        gathered = {name: gather(values) for name, (_, gather) in groups.items()}
        command(**gathered, **{each.name: values[each.name] for each in own})

    wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in flags}
    return wrapper
