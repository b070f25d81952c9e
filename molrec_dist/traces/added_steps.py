"""Finding a step by its name, among ours and those that other packages add."""

import functools

from molrec_dist import plugins
from molrec_dist.errors import InputError
from molrec_dist.traces.steps import STEPS, BaseStep

# A step's output is stored under its name, beside these.
_TAKEN = {
    *("cell", "frame", "time", "status", "denoised", "decay", "regrouped", "is_flattened"),
    *("has_bad_baseline", "has_baseline_removed", "fitted_rise", "fitted_baseline", "fitted_noise"),
}


def step_names() -> list[str]:
    return plugins.names(plugins.TRACE_STEPS, STEPS)


@functools.cache
def find_step(name: str) -> type[BaseStep]:
    step = STEPS.get(name) or plugins.load(plugins.TRACE_STEPS, name)
    if step is None:
        raise InputError(
            f"There is no step `{name}`. Choose from {', '.join(step_names())}, with options after "
            "colons: dff:smoothing=0.1:window=5,deconvolve."
        )
    is_step = isinstance(step, type) and issubclass(step, BaseStep) and hasattr(step, "description")
    if not is_step or step.model_fields["step"].default != name:
        raise InputError(
            f"The entry point `{name}` must be a subclass of `TraceStep` with a `description`, "
            f'and with `step: str = "{name}"`. Repair the package that adds it.'
        )
    if name in _TAKEN or not name.isidentifier():
        raise InputError(f"A step cannot be named `{name}`. Rename it in the package that adds it.")
    return step
