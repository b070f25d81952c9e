"""`molrec clone` and `molrec simulate network`."""

from typing import Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.options import described
from molrec_dist.cli.running import How
from molrec_dist.wording import plural


@with_flags
def clone(
    how: How,
    chosen: keywords.Clone,
    network: Annotated[
        str,
        typer.Argument(
            help="An edge list, matrix, graph or sequences; or erdos-renyi or barabasi-albert."
        ),
    ],
    out: options.Out,
    seed: options.Seed = None,
) -> None:
    """Copy a network into a blank one by the one-barcode-one-cell rule."""
    flags = {"network": network, "out": out, "seed": seed, **chosen}
    how.run(flags, lambda session: session.clone)


@with_flags
def simulate(
    chosen: keywords.RandomNetwork,
    out: Annotated[str, described("Ending in .csv, .graphml or .zarr.", "FILE")],
    model: Annotated[str, typer.Argument(help="erdos-renyi or barabasi-albert.")] = "erdos-renyi",
    neurons: Annotated[int, described("How many neurons.")] = 100,
    seed: options.Seed = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """A random network to clone. With no --density, the default --degree is 5."""
    from molrec_dist.cloning.targets import RandomTarget
    from molrec_dist.compute.streams import draw_seed
    from molrec_dist.io.networks import write_network

    target = RandomTarget.checked(model=model, neurons=neurons, **(chosen or {"degree": 5}))
    seed = draw_seed() if seed is None else seed
    written = write_network(target.draw(seed, 0), out, overwrite=overwrite)
    options.say(
        f"Wrote {written}: {neurons:,} neurons, {plural(target.connections, 'connection')}, seed "
        f"{seed}."
    )
