"""The base of every parameter model."""

from typing import Any, Self

import pydantic

from molrec_dist.errors import InputError


class Parameters(pydantic.BaseModel):
    """Immutable, JSON-serialisable options. Unknown names and non-finite numbers are refused."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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
