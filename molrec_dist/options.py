"""How a declared option is shown: in a signature, in a docstring, and to the command line.

An option is declared once, by `jobs.parameters.option`. `make options` copies what is declared
into `keywords.py`, which type checkers can read and which loads without pydantic or NumPy.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ForwardRef,
    Literal,
    NamedTuple,
    TypeVar,
    Union,
    get_args,
    get_origin,
    is_typeddict,
)

F = TypeVar("F", bound=Callable[..., Any])


class Option(NamedTuple):
    """What users are told of an option. In the texts, `name` is another option."""

    description: str
    default: Any = None
    # The default in words, where its value says too little.
    shown: str | None = None
    metavar: str | None = None
    # The heading under which `--help` lists it.
    panel: str | None = None
    # The flag, if it is not the option's name with hyphens.
    flag: str | None = None

    @property
    def default_text(self) -> str | None:
        if self.shown or self.default is None or self.default is False:
            return self.shown
        return f"{self.default:g}" if isinstance(self.default, float) else str(self.default)

    @property
    def help(self) -> str:
        default = self.default_text
        return f"{self.description} Default: {default}." if default else self.description


def declared(source: Any) -> dict[str, tuple[Any, Option]]:
    """The type and `Option` of each option in a class of `keywords.py`, or in a parameter model."""
    if is_typeddict(source):
        keys = {name: get_args(hint) for name, hint in source.__annotations__.items()}
        # The main options have no panel, and come first.
        return dict(sorted(keys.items(), key=lambda key: key[1][1].panel is not None))
    return source.declared()


def alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def type_text(hint: Any) -> str:
    """A type as one would write it."""
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, ForwardRef):
        return hint.__forward_arg__
    if origin in (Union, UnionType):
        return " | ".join(map(type_text, arguments))
    if origin is Annotated:
        return type_text(arguments[0])
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin is None:
        return "None" if hint is NoneType else hint.__name__
    return f"{origin.__name__}[{', '.join(map(type_text, arguments))}]"


def documented(*models: Any) -> Callable[[F], F]:
    """Complete a function's signature and its docstring's Parameters with its declared options.

    The keys of `**options: Unpack[...]` take the place of that entry. A parameter that has no
    entry gets that of the option of its name in `models`.
    """

    def complete(function: F) -> F:
        signature = inspect.signature(function)
        parameters = list(signature.parameters.values())
        options = {name: each for model in models for name, each in declared(model).items()}
        if parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
            keys = declared(*get_args(parameters[-1].annotation))
            options |= keys
            parameters[-1:-1] = [
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=hint
                )
                for name, (hint, option) in keys.items()
            ]
            function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        # `python -OO` drops docstrings.
        if function.__doc__:
            names = [each.name for each in parameters]
            function.__doc__ = _with_entries(inspect.cleandoc(function.__doc__), names, options)
        return function

    return complete


def _with_entries(text: str, names: list[str], options: dict[str, tuple[Any, Option]]) -> str:
    before, heading, rest = text.partition("Parameters\n----------\n")
    section, _, after = rest.partition("\n\n")
    entries = {name: _entry(name, *each) for name, each in options.items()}
    entries |= {entry.split()[0]: entry for entry in re.split(r"\n(?=\S)", section)}
    in_order = "\n".join(entries[name] for name in names if name in entries)
    return f"{before}{heading}{in_order}\n\n{after}"


def _entry(name: str, hint: Any, option: Option) -> str:
    words = textwrap.fill(option.help, 88, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {type_text(hint)}\n{words}"
