"""Chains of steps, from text, lists and JSON."""

from typing import Any

from molrec_dist.errors import InputError
from molrec_dist.traces.added_steps import find_step, step_names
from molrec_dist.traces.steps import BaseStep


def parse_steps(steps: Any) -> list[BaseStep]:
    """From "okada,dff:smoothing=0.1", or a list of such names and of (name, options) pairs."""
    items = steps.split(",") if isinstance(steps, str) else steps
    items = items.items() if isinstance(items, dict) else items
    parsed = [_parse_step(item) for item in items if not isinstance(item, str) or item.strip()]
    names = [step.step for step in parsed]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"The steps are {', '.join(names) or 'empty'}. Name one or more, each once, from: "
            f"{', '.join(step_names())}."
        )
    return parsed


def _parse_step(item: Any) -> BaseStep:
    options: dict[str, Any]
    if isinstance(item, str):
        name, *settings = (part.strip() for part in item.split(":"))
        pairs = [setting.partition("=") for setting in settings]
        options = {
            key.strip().replace("-", "_"): None if value.lower() == "none" else value
            for key, _, value in pairs
        }
    elif isinstance(item, dict):
        options = dict(item)
        name = options.get("step", "")
    else:
        name, options = item
    step = find_step(str(name))
    try:
        return step.checked(**(options or {}))
    except InputError as error:
        raise InputError(f"In the step `{name}`: {error}") from None
