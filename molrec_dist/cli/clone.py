"""`molrec clone` and `molrec simulate network`."""

from typing import Annotated

import typer

from molrec_dist.cli import options, reading
from molrec_dist.cli.options import described
from molrec_dist.cli.running import How, with_flags

_RANDOM, _DYNAMICS = "For random networks", "The dynamics"
_LISTS = ("neurons", "density", "degree", "columns", "types")


@with_flags
def clone(
    how: How,
    network: Annotated[
        str,
        typer.Argument(
            help="An edge list, matrix, graph or sequences; or erdos-renyi or barabasi-albert."
        ),
    ],
    out: options.Out,
    runs: Annotated[int, described("For each network, or each size and density.")] = 1,
    max_steps: Annotated[
        float | None, described("Attempts a run. Default: 100 times those expected.", "N")
    ] = None,
    neurons: Annotated[str | None, described("As in 20,50,100.", "LIST", _RANDOM)] = None,
    density: Annotated[
        str | None, described("Connections over N squared.", "LIST", _RANDOM)
    ] = None,
    degree: Annotated[str | None, described("Or connections a neuron.", "LIST", _RANDOM)] = None,
    exponent: Annotated[float, described("Gamma.", panel=_DYNAMICS)] = 2,
    weight: Annotated[float, described("Epsilon, the weight of crowding.", panel=_DYNAMICS)] = 10,
    temperature: Annotated[float, described("Of the Metropolis test.", panel=_DYNAMICS)] = 1e-4,
    moves: Annotated[str, described("all or jumps.", panel=_DYNAMICS)] = "all",
    synapses: Annotated[str, described("fixed or turnover.", panel=_DYNAMICS)] = "fixed",
    excess: Annotated[
        float, described("Share of spare synapses in turnover.", panel=_DYNAMICS)
    ] = 0.3,
    turnover_steps: Annotated[
        int | None, described("Between turnovers. Default: 1% of a run.", panel=_DYNAMICS)
    ] = None,
    engine: Annotated[str, described("auto, plain or rejection-free.", panel=_DYNAMICS)] = "auto",
    weights: Annotated[
        bool, typer.Option("--weights", help="A pair a synapse.", rich_help_panel=reading.PANEL)
    ] = False,
    layout: Annotated[str | None, described("edges or matrix.", panel=reading.PANEL)] = None,
    transpose: Annotated[
        bool,
        typer.Option(
            "--transpose", help="A matrix's rows are postsynaptic.", rich_help_panel=reading.PANEL
        ),
    ] = False,
    header_row: Annotated[
        int | None, described("Of the columns' names, from 1; 0 for none.", "ROW", reading.PANEL)
    ] = None,
    columns: Annotated[
        str | None, described("Names, or numbers from 1.", "PRE,POST[,WEIGHT]", reading.PANEL)
    ] = None,
    types: Annotated[
        str | None, described("Keep rows of these types.", "LIST", reading.PANEL)
    ] = None,
    spacer: Annotated[
        str | None, described("Between two barcodes.", "BASES", reading.PANEL)
    ] = None,
    variable: reading.Variable = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    seed: options.Seed = None,
) -> None:
    """Copy a network into a blank one by the one-barcode-one-cell rule."""
    flags = dict(locals())
    flags |= {name: options.split_list(flags[name]) for name in _LISTS}
    how.run(flags, lambda session: session.clone)


def simulate(
    out: Annotated[str, described("Ending in .csv, .graphml or .zarr.", "FILE")],
    model: Annotated[str, typer.Argument(help="erdos-renyi or barabasi-albert.")] = "erdos-renyi",
    neurons: int = 100,
    density: Annotated[float | None, described("Connections over N squared.")] = None,
    degree: Annotated[int | None, described("Or connections a neuron. Default: 5.")] = None,
    seed: options.Seed = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """A random network to clone."""
    from molrec_dist.cloning.targets import RandomTarget
    from molrec_dist.compute.streams import draw_seed
    from molrec_dist.io.networks import write_network

    degree = 5 if degree is None and density is None else degree
    target = RandomTarget.checked(model=model, neurons=neurons, density=density, degree=degree)
    seed = draw_seed() if seed is None else seed
    written = write_network(target.draw(seed, 0), out, overwrite=overwrite)
    options.say(
        f"Wrote {written}: {neurons:,} neurons, {target.connections:,} connections, seed {seed}."
    )
