"""A class's fields, with what the code says of each: an option's help, or the comment above it."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from molrec_dist.jobs.parameters import Parameters
from molrec_dist.options import type_text


class Field(NamedTuple):
    name: str
    type: str
    description: str


def own_classes(kind: type) -> list[type]:
    """The class, then its bases in this package. `Parameters` is described once, by itself."""
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("molrec_dist")]
    return [kind, *(base for base in bases if base is not Parameters)]


def _comment_above(lines: list[str], row: int) -> str:
    above = (line.strip() for line in reversed(lines[:row]))
    comments = list(itertools.takewhile(lambda line: line.startswith("#"), above))
    return " ".join(line.removeprefix("# ") for line in reversed(comments))


def _written(kind: type) -> Iterator[Field]:
    source = textwrap.dedent(inspect.getsource(kind))
    for node in ast.parse(source).body[0].body:
        if not isinstance(node, ast.AnnAssign) or node.target.id.startswith("_"):
            continue
        text = _comment_above(source.splitlines(), node.lineno - 1)
        if isinstance(node.value, ast.Constant) and node.value.value not in (None, 0):
            text += f" Default: {node.value.value}."
        yield Field(node.target.id, ast.unparse(node.annotation).strip("'"), text.strip())


def _with_own_description(kind: type, field: Field) -> Field:
    options = kind.declared() if issubclass(kind, Parameters) else {}
    if field.name in options:
        hint, option = options[field.name]
        return Field(field.name, type_text(hint), option.help)
    declared = getattr(kind, "model_fields", {}).get(field.name)
    if declared is None or not declared.description:
        return field
    if declared.default == ():
        return Field(field.name, "tuple", declared.description)
    default = f"{declared.default:g}" if isinstance(declared.default, float) else declared.default
    return field._replace(description=f"{declared.description} Default: {default}.")


def fields(kind: type) -> list[Field]:
    written = {each.name: each for base in reversed(own_classes(kind)) for each in _written(base)}
    # It only names a heading of `--help`.
    written.pop("panel", None)
    return [_with_own_description(kind, field) for field in written.values()]
