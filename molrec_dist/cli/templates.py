"""`molrec templates`."""

from typing import TYPE_CHECKING, Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import Without, flag, with_flags
from molrec_dist.wording import plural

if TYPE_CHECKING:
    from molrec_dist.alignment.templates.files import Made

app = typer.Typer(no_args_is_help=True, help="Predict calcium from behaviour, to align strands to.")

Duration = Annotated[float | None, flag(keywords.Recording, "duration")]
SpeedRange = Annotated[tuple[float, float] | None, flag(keywords.Recording, "speed_range")]
_OF_MOVEMENT = ("differentiate", "body_part", "individual", "min_likelihood")
_OF_SERIES = ("variable", "rate", "time_axis", "header_row", "columns")


@app.command()
@with_flags
def cosine(
    read: Annotated[keywords.Read, Without("time_axis")],
    take: Annotated[keywords.Behaviour, Without("is_stimulus")],
    chosen: keywords.CosineTemplates,
    velocity: Annotated[
        str, typer.Argument(help="Time x 2, in any numeric file; or tracked poses.")
    ],
    out: options.Out,
    speed_range: SpeedRange = None,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that fire with the velocity along a preferred direction."""
    from molrec_dist.alignment.templates import files

    _save(files.cosine(velocity, read, take, chosen, duration, speed_range), out, overwrite)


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
    from molrec_dist.alignment.templates import files

    _save(files.linear(stimulus, read, take, chosen, duration), out, overwrite)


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
    from molrec_dist.alignment.templates import files

    _save(files.custom(calcium, read, take, chosen, duration), out, overwrite)


@app.command()
@with_flags
def angle(
    read: Annotated[keywords.Read, Without("time_axis")],
    take: Annotated[keywords.AngleBehaviour, Without("is_stimulus", "differentiate")],
    chosen: keywords.AngleTemplates,
    angle: Annotated[
        str, typer.Argument(help="One angle a sample, in any numeric file; or tracked poses.")
    ],
    out: options.Out,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that prefer an angle: a head direction, or a grating's orientation."""
    from molrec_dist.alignment.templates import files

    _save(files.angle(angle, read, take, chosen, duration), out, overwrite)


@app.command()
@with_flags
def place(
    read: Annotated[keywords.Read, Without("time_axis")],
    take: Annotated[keywords.Behaviour, Without("is_stimulus", "differentiate")],
    chosen: keywords.PlaceTemplates,
    position: Annotated[
        str, typer.Argument(help="Time x 1 or time x 2, in any numeric file; or tracked poses.")
    ],
    out: options.Out,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that fire in one place: on a track, by direction of travel, or in an arena."""
    from molrec_dist.alignment.templates import files

    _save(files.place(position, read, take, chosen, duration), out, overwrite)


@app.command()
@with_flags
def events(
    read: Annotated[keywords.Read, Without(*_OF_SERIES)],
    take: Annotated[keywords.Events, Without("event")],
    chosen: keywords.EventTemplates,
    events: Annotated[str, typer.Argument(help="A table of onsets and labels; or arrays, or NWB.")],
    out: options.Out,
    labels: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The column or array of labels. Default: the only likely one."
        ),
    ] = None,
    event: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The labels, columns or arrays to keep. Default: all."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that respond to stimuli or other events, differently for each label."""
    from molrec_dist.alignment.templates import files

    _save(files.events(events, read, {**take, "event": event}, chosen, labels), out, overwrite)


@app.command()
@with_flags
def model(
    read: Annotated[keywords.Read, Without("time_axis")],
    take: keywords.Timing,
    chosen: keywords.ModelTemplates,
    covariates: Annotated[
        str, typer.Argument(help="A table of time x covariate; or arrays, listed by --variable.")
    ],
    out: options.Out,
    duration: Duration = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that follow a weighted sum of any covariates, at any lags."""
    from molrec_dist.alignment.templates import files

    _save(files.model(covariates, read, take, chosen, duration), out, overwrite)


def _save(made: "Made", out: str, overwrite: bool) -> None:
    from molrec_dist.jobs.datasets import save_dataset

    templates, path, parameters, notes = made
    save_dataset(
        templates,
        out,
        kind="templates",
        overwrite=overwrite,
        parameters=parameters,
        inputs={"behaviour": path},
    )
    options.say("\n".join(notes))
    seconds = templates.sizes["sample"] / templates.attrs["rate"]
    options.say(
        f"Done: {out} ({plural(templates.sizes['template'], 'template')} of {seconds:,g} s)"
    )
