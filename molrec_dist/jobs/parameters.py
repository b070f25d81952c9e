"""The base of every parameter model."""

import functools
import inspect
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, get_args, get_origin

import pydantic

from molrec_dist.errors import InputError
from molrec_dist.options import Option, alternatives


@dataclass(frozen=True)
class _Declaration:
    """Kept in a field's metadata, which validation and JSON schemas pass over."""

    option: Option
    accepts: Any


def option(
    default: Any,
    description: str,
    *,
    shown: str | None = None,
    metavar: str | None = None,
    panel: str | None = None,
    flag: str | None = None,
    accepts: Any = None,
    **limits: Any,
) -> Any:
    """Declare a field as an option, from which `make options` derives its keyword, flag and docs.

    `default` is `...` if it must be given. `accepts` is the type that users may pass, where a
    validator takes more than the field holds. `limits` are pydantic's; see `Option` for the rest.
    """
    field = pydantic.Field(default, description=description, **limits)
    if default is ... or isinstance(default, pydantic.BaseModel):
        default = shown
    told = Option(description, default, shown, metavar, panel, flag)
    field.metadata.append(_Declaration(told, accepts))
    return field


def _accepted(hint: Any) -> Any:
    """Any sequence serves for a list, or for a tuple of no fixed length."""
    kinds = [
        Sequence[get_args(kind)[0]]  # type: ignore[misc]
        if get_origin(kind) is list or get_args(kind)[-1:] == (...,)
        else kind
        for kind in alternatives(hint)
    ]
    return functools.reduce(operator.or_, kinds)


class Parameters(pydantic.BaseModel):
    """Immutable, JSON-serialisable options. Unknown names and non-finite numbers are refused."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def declared(cls) -> dict[str, tuple[Any, Option]]:
        """The type that each `option` accepts, and what users are told of it.

        A class's `panel` is that of the options that it declares itself. An option with
        `panel=""` stays among the main ones.
        """
        found = {}
        for name, field in cls.model_fields.items():
            for each in field.metadata:
                if isinstance(each, _Declaration):
                    owner = next(c for c in cls.__mro__ if name in inspect.get_annotations(c))
                    panel = each.option.panel
                    panel = vars(owner).get("panel") if panel is None else panel or None
                    told = each.option._replace(panel=panel)
                    found[name] = each.accepts or _accepted(field.annotation), told
        return found

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """Validate a user's options, reporting faults as one `InputError`."""
        return cls._validated(options, may_read_files=True)

    @classmethod
    def from_request(cls, options: dict[str, Any]) -> Self:
        """Likewise for a service, where an option must not name a file of the server's."""
        return cls._validated(options, may_read_files=False)

    @classmethod
    def _validated(cls, options: dict[str, Any], **context: bool) -> Self:
        try:
            return cls.model_validate(options, context=context)
        except pydantic.ValidationError as error:
            raise InputError(" ".join(cls._explain(fault) for fault in error.errors())) from None

    @classmethod
    def _explain(cls, fault: Any) -> str:
        name = ".".join(str(part) for part in fault["loc"])
        if fault["type"] == "value_error":
            return str(fault["ctx"]["error"])
        if fault["type"] == "extra_forbidden":
            choices = f" Choose from: {', '.join(cls.model_fields)}."
            return f"There is no option `{name}`.{choices if len(fault['loc']) == 1 else ''}"
        if fault["type"] == "missing":
            return f"`{name}` is required."
        return f"`{name}` is {fault['input']!r}, but {fault['msg'].replace('Input', 'it', 1)}."
