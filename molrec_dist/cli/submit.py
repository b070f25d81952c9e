"""`molrec submit`: any kind of job by its name, such as one that another package adds."""

import contextlib
import functools
import json
from typing import Annotated, Any

import typer

from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.options import Seed
from molrec_dist.cli.running import How
from molrec_dist.errors import InputError


@with_flags
def submit(
    how: How,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="The name of the analysis.")],
    out: Annotated[str, typer.Option(metavar="R.zarr", help="Where the result goes.")],
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=]FILE...", help="Its inputs. The default NAME is `input`."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="One of its options, as JSON or text."),
    ] = None,
    seed: Seed = None,
) -> None:
    """Run an analysis that an installed package adds."""
    from molrec_dist.catalogue import find_analysis

    files = _by_name(inputs or [], unnamed="input")
    model = find_analysis(kind).parameters
    options = {}
    for name, text in _by_name(settings or [], unnamed=None).items():
        field = model.model_fields.get(name)
        options[name] = text if field and field.annotation in (str, str | None) else _value(text)
    model.checked(**options)
    how.run(
        {"out": out, "seed": seed},
        lambda session: functools.partial(session.submit, kind, files, **options),
    )


def _by_name(items: list[str], *, unnamed: str | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, equals, text = item.partition("=")
        name = name.replace("-", "_")
        if not (equals and name.isidentifier()):
            if unnamed is None:
                raise InputError(f"--set {item} names no option. Write --set NAME=VALUE.")
            name, text = unnamed, item
        if name in found:
            raise InputError(f"`{name}` is given twice. Give each once, as NAME=VALUE.")
        found[name] = text
    return found


def _value(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return json.loads(text)
    return text
