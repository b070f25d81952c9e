"""Draw the manual's pictures from simulated data, with the reports' own plots: `make pictures`."""

import argparse
import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import molrec_dist as mr
from molrec_dist.alignment.simulation.synthetic import untuned_neuron
from molrec_dist.alignment.simulation.truth import true_calcium
from molrec_dist.report import style
from molrec_dist.report.calibration import plot_bias, plot_speeds
from molrec_dist.report.population import RECONSTRUCTED, TRUE, plot_heat_map

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
# Shown 700 pixels wide, the labels are then as large as the page's text.
_INCHES, _DPI, _COLOURS = 7.4, 135, 96
_SEED, _RATE = 1, 20
_TUNED, _UNTUNED = 24, 8


class Simulated:
    """Runs jobs into one folder. A job that is there already is not run again."""

    def __init__(self, session: mr.Session, folder: Path) -> None:
        self.session, self.folder = session, folder

    def run(self, job: str, name: str, *inputs: object, **options: object) -> xr.Dataset:
        out = self.folder / f"{name}.zarr"
        return getattr(self.session, job)(*inputs, out=out, **options).result()

    def population(self) -> tuple[xr.Dataset, xr.Dataset]:
        """Cells of 1 to 30 spikes a second, tuned sharply, weakly or not at all. None is picked."""
        random, samples = np.random.default_rng(_SEED), 110 * _RATE
        heading = gaussian_filter1d(random.normal(0, 0.3, samples), 5).cumsum() % (2 * np.pi)
        preferred = np.linspace(0, 2 * np.pi, _TUNED, endpoint=False)[:, np.newaxis]
        sharpness, floor, gain = random.uniform((1, 1, 8), (4, 5, 25), (_TUNED, 3)).T[..., None]
        rates = floor + gain * np.exp(sharpness * (np.cos(heading - preferred) - 1))
        bursting = [untuned_neuron(n, samples, rate=_RATE, seed=_SEED)[1] for n in range(_UNTUNED)]
        spikes = np.vstack([random.poisson(rates / _RATE), *bursting])
        shared = {"start_window": (0, 2), "polymerase": {"length": 7000}}
        strands = self.run(
            "simulate_strands", "cells", spikes, rate=_RATE, strands=30, seed=_SEED, **shared
        )
        templates = mr.alignment.angle_templates(heading, rate=_RATE)
        source = self.folder / "cells.zarr"
        return self.run("align", "population", source, templates, joint=True, **shared), strands

    def reaching(self, name: str, **options: object) -> tuple[Path, xr.Dataset]:
        strands = self.run("simulate_strands", name, seed=_SEED, **options)
        return self.folder / f"{name}.zarr", mr.alignment.cosine_templates(
            strands["velocity"], rate=_RATE
        )

    def traces(self) -> xr.Dataset:
        """Four groups of ten cells. Each cell joins in most of its group's events."""
        random, frames = np.random.default_rng(_SEED), 1800
        shared = np.repeat(random.random((4, frames)) < 0.006, 10, axis=0)
        spikes = shared * (random.random(shared.shape) < 0.7) + (random.random(shared.shape) < 2e-3)
        calcium = lfilter([1], [1, -0.93], spikes.astype(float))
        light = 100 * (1 + 0.6 * calcium) + random.normal(0, 4, calcium.shape)
        return self.run("traces", "traces", light, rate=30, steps="dff,deconvolve")


def _panels(count: int, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_INCHES, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def population(made: Simulated) -> Figure:
    result, strands = made.population()
    shown = result[["calcium"]].sel(sample=(result["sample_time"] < 80).to_numpy()).load()
    maps = {
        RECONSTRUCTED: shown["calcium"].where(shown["on_clock"]).to_numpy(),
        TRUE: true_calcium(shown, strands),
    }
    figure = Figure(figsize=(_INCHES, 4.4), layout="constrained")
    for ax, (title, values) in zip(figure.subplots(2, sharex=True), maps.items(), strict=True):
        plot_heat_map(shown, values, title, ax=ax)
        ax.label_outer()
    return figure


def alignment(made: Simulated) -> Figure:
    strands, templates = made.reaching("reaches", neurons=8, strands=5)
    result = made.run("align", "alignment", strands, templates)
    figure, (times, errors) = _panels(2)
    rmsd = mr.alignment.accuracy(result)["rmsd"].to_numpy()
    mr.report.plot_times(result, int(np.argsort(rmsd)[len(rmsd) // 2]), ax=times)
    times.set_title("The median strand")
    times.legend(frameon=False)
    mr.report.plot_timing_errors(result, ax=errors).set_title(f"All {len(rmsd)} strands")
    return figure


def tuning(made: Simulated) -> Figure:
    result, _ = made.population()
    figure, axes = _panels(3, 2.5)
    for ax, cell in zip(axes, (_TUNED // 4, 2 * _TUNED // 3, _TUNED), strict=True):
        ax.sharey(axes[0])
        mr.report.plot_tuning_curve(result, cell, ax=ax).label_outer()
    return figure


def calibration(made: Simulated) -> Figure:
    polymerase = {"step_scale": 0.008, "cell_speed_sd": 0.1}
    strands, templates = made.reaching(
        "uneven", neurons=6, strands=10, uneven_errors=(0.7, 0.4), polymerase=polymerase
    )
    result = made.run("calibrate", "calibration", strands, templates, sample=36)
    figure, (bias, speeds) = _panels(2)
    plot_bias(result.isel(sequence=0), ax=style.axes_or_new(bias))
    plot_speeds(result, ax=style.axes_or_new(speeds))
    return figure


def traces(made: Simulated) -> Figure:
    figure, (ax,) = _panels(1, 3.2)
    mr.report.plot_traces(made.traces(), variable="dff", cells=range(0, 40, 5), ax=ax)
    return figure


def similarity(made: Simulated) -> Figure:
    made.traces()
    source = made.folder / "traces.zarr"
    figure, (matrix, ranks) = _panels(2)
    figure.get_layout_engine().set(wspace=0.08)
    for ax, name, top in ((matrix, "similarity", None), (ranks, "neighbours", 15)):
        result = made.run("similarity", name, source, variable="dff", top=top)
        mr.report.plot_similarity(result, ax=ax)
    return figure


def timecells(made: Simulated) -> Figure:
    made.run("simulate_timecells", "trials", seed=_SEED)
    result = made.run("timecells", "timecells", made.folder / "trials.zarr", seed=_SEED)
    figure, axes = _panels(2, 3.2)
    for ax, time_cells in zip(axes, (True, False), strict=True):
        mr.report.plot_sequence(result, time_cells=time_cells, ax=ax)
    return figure


def timecourse(made: Simulated) -> Figure:
    files = mr.timecourse.simulate(
        made.folder / "tdt", switches=[1200, 2400], reads=2000, seed=_SEED, overwrite=True
    )
    figure, (ax,) = _panels(1, 2.7)
    mr.report.plot_signal(made.run("timecourse", "timecourse", duration=3600, **files), ax=ax)
    ax.set_title("A signal that was high from 1,200 to 2,400 s", loc="left", fontsize="medium")
    ax.legend(frameon=False)
    return figure


def cloning(made: Simulated) -> Figure:
    result = made.run("clone", "cloning", "barabasi-albert", neurons=30, degree=3, seed=_SEED)
    figure, axes = _panels(result.sizes["stage"], 2.3)
    for stage, ax in enumerate(axes):
        mr.report.plot_overlay(result, stage=stage, ax=ax).label_outer()
    return figure


PICTURES: dict[str, Callable[[Simulated], Figure]] = {
    draw.__name__: draw
    for draw in (
        *(population, alignment, tuning, calibration),
        *(traces, similarity, timecells, timecourse, cloning),
    )
}


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    few = Image.open(image).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    few.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Default: all of {', '.join(PICTURES)}.")
    parser.add_argument("--keep", type=Path, help="A folder for the results, to reuse next time.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PICTURES):
        parser.error(f"There is no picture named {', '.join(sorted(unknown))}.")
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, mr.connect() as session:
        made = Simulated(session, arguments.keep or Path(scratch))
        for name in arguments.names or PICTURES:
            save(PICTURES[name](made), path := FOLDER / f"{name}.png")
            print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
