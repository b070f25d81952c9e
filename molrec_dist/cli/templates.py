"""`molrec templates`."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import Without, flag, with_flags
from molrec_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from molrec_dist.io.orientation import Shape

app = typer.Typer(no_args_is_help=True, help="Predict calcium from behaviour, to align strands to.")

Duration = Annotated[float | None, flag(keywords.Recording, "duration")]
SpeedRange = Annotated[tuple[float, float] | None, flag(keywords.Recording, "speed_range")]
_OF_MOVEMENT = ("differentiate", "body_part", "individual", "min_likelihood")


@app.command()
@with_flags
def cosine(
    read: Annotated[keywords.Read, Without("time_axis")],
    take: Annotated[keywords.Behaviour, Without("is_stimulus")],
    chosen: keywords.CosineTemplates,
    velocity: Annotated[
        str, typer.Argument(help="Time x 2, in any numeric file; or DeepLabCut's.")
    ],
    out: options.Out,
    speed_range: SpeedRange = None,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that fire with the velocity along a preferred direction."""
    from molrec_dist.alignment.templates.kinds import CosineOptions, cosine_templates

    settings = CosineOptions.checked(**chosen).model_dump()
    cut = options.given(speed_range=speed_range, duration=duration)
    _make(cosine_templates, settings, ("velocity", velocity), read, take, cut, out, overwrite)


@app.command()
@with_flags
def linear(
    read: Annotated[keywords.Read, Without("time_axis")],
    take: Annotated[keywords.Behaviour, Without(*_OF_MOVEMENT)],
    chosen: keywords.LinearTemplates,
    stimulus: Annotated[str, typer.Argument(help="One value a sample, in any numeric file.")],
    out: options.Out,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons whose rate rises or falls with a stimulus."""
    from molrec_dist.alignment.templates.kinds import LinearOptions, linear_templates

    settings = LinearOptions.checked(**chosen).model_dump()
    cut = options.given(duration=duration)
    _make(linear_templates, settings, ("single", stimulus), read, take, cut, out, overwrite)


@app.command()
@with_flags
def custom(
    read: keywords.Read,
    take: keywords.Timing,
    chosen: keywords.CustomTemplates,
    calcium: Annotated[str, typer.Argument(help="Template x sample, in any numeric file.")],
    out: options.Out,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Your own predictions of calcium, on any scale."""
    from molrec_dist.alignment.templates.kinds import CustomOptions, custom_templates

    settings = CustomOptions.checked(**chosen).model_dump()
    cut = options.given(duration=duration)
    _make(custom_templates, settings, ("channels", calcium), read, take, cut, out, overwrite)


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _make(
    build: Callable[..., "xr.Dataset"],
    settings: dict[str, Any],
    source: tuple["Shape", str],
    how_to_read: Mapping[str, Any],
    how_to_take: Mapping[str, Any],
    cut: dict[str, Any],
    out: str,
    overwrite: bool,
) -> None:
    from molrec_dist.alignment.templates.behaviour import (
        advanced,
        check_gaps,
        describe_timing,
        kept_samples,
        read_signals,
    )
    from molrec_dist.alignment.templates.schema import MAX_START
    from molrec_dist.io.behaviour.track import BehaviourOptions
    from molrec_dist.io.series import ReadOptions
    from molrec_dist.jobs.datasets import save_dataset

    shape, path = source
    signals = read_signals(
        path, ReadOptions.checked(**how_to_read), shape, BehaviourOptions.checked(**how_to_take)
    )
    with _naming(path):
        velocity = signals.values if shape == "velocity" else None
        kept = kept_samples(signals.values.shape[1], rate=signals.rate, velocity=velocity, **cut)
    notes = signals.notes + check_gaps(signals, kept)
    # What the file holds is settled, and a part of it may look like something else.
    settled: dict[str, dict[str, Any]] = {
        "velocity": {"differentiate": False, "max_gap": 0},
        "single": {"is_stimulus": True, "max_gap": 0},
        "channels": {"names": signals.names},
    }
    values, how = signals.values, settings | settled[shape]
    if "speed_range" in cut:
        # The neuron leads the hand on the real clock, and not across the cuts.
        values, how = advanced(values, settings["lead"] * signals.rate), how | {"lead": 0}
    with _naming(path):
        templates = build(values[:, kept], rate=signals.rate, **how)
    templates.attrs |= describe_timing(signals)
    if signals.start is not None:
        templates.attrs["first_stamp"] = signals.start
    save_dataset(
        templates,
        out,
        kind="templates",
        overwrite=overwrite,
        parameters={**settings, **how_to_read, **how_to_take, **cut},
        inputs={"behaviour": path},
    )
    options.say("\n".join(notes))
    offset = 0 if signals.start is None else signals.start - settings["start"]
    if abs(offset) > 1 / signals.rate and "speed_range" not in cut:
        advice = f"Give --start {signals.start:.13g} to keep the file's."
        if abs(signals.start or 0) > MAX_START:
            advice = "--start sets that."
        options.say(
            f"Warning: the file's clock starts at {signals.start:.13g} s, but times and windows "
            f"will be on one that starts at {settings['start']:g} s. {advice}"
        )
    seconds = templates.sizes["sample"] / templates.attrs["rate"]
    options.say(f"Done: {out} ({templates.sizes['template']:,} template(s) of {seconds:,g} s)")
