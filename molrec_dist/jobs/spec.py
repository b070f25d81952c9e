"""What a job is: enough to tell whether a command asks for the same job again."""

from collections.abc import Iterator, Mapping
from typing import Any

import pydantic

from molrec_dist.jobs.fingerprint import InputRecord
from molrec_dist.jobs.layout import FIRST_METHOD
from molrec_dist.jobs.parameters import Parameters


class JobSpec(pydantic.BaseModel, frozen=True):
    # New each time a store is created, so nothing of an overwritten job is taken for this one's.
    id: str
    kind: str
    parameters: dict[str, Any]
    inputs: dict[str, InputRecord]
    seed: int | None
    # No part of the job's identity: under another version, the same job starts again.
    method_version: str = FIRST_METHOD
    # The id under which its input was staged, if it has started again since.
    staging_id: str | None = None

    @property
    def staged_as(self) -> str:
        return self.staging_id or self.id

    def differences(self, wanted: "JobSpec", model: type[Parameters]) -> list[str]:
        """How the job that is `wanted` departs from this one, in words."""
        if wanted.kind != self.kind:
            return [f"it is a `{self.kind}` job"]
        # Through the model, so that an option added by a later release takes its default.
        stored = model(**self.parameters).model_dump(mode="json")
        found = list(_changed_options(stored, wanted.parameters))
        if wanted.seed not in (None, self.seed):
            found.append(f"its seed is {self.seed}, not {wanted.seed}")
        return found + [
            f"its input `{name}` differs" for name in self.changed_inputs(wanted.inputs)
        ]

    def changed_inputs(self, records: Mapping[str, InputRecord]) -> list[str]:
        old, new = ({n: r.fingerprint for n, r in each.items()} for each in (self.inputs, records))
        return [name for name in sorted(old | new) if old.get(name) != new.get(name)]


def _changed_options(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name, value in new.items():
        before = old.get(name)
        if isinstance(value, dict) and isinstance(before, dict):
            yield from _changed_options(before, value)
        elif before != value:
            yield f"its `{name}` is {before}, not {value}"
