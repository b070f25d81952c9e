"""Ten M1 units written by a recorder that is not the model: before and after `calibrate`."""

import argparse
import time

import numpy as np

import molrec_dist as mr
from benchmarks import panel, reach
from benchmarks.measure import show

UNEVEN = {"uneven_errors": (0.7, 0.4)}
ALL_THREE = UNEVEN | {"polymerase": {"strand_speed_sd": 0.1, "cell_speed_sd": 0.1}}
FAINT = {"polymerase": {"max_error_rate": 0.25}}
DEPARTURES = {
    "none": {},
    "position": UNEVEN,
    "strand speed, 10%": {"polymerase": {"strand_speed_sd": 0.1}},
    "strand speed, 20%": {"polymerase": {"strand_speed_sd": 0.2}},
    "cell speed, 10%": {"polymerase": {"cell_speed_sd": 0.1}},
    "highest rate 0.25": FAINT,
    "highest rate 0.1": {"polymerase": {"max_error_rate": 0.1}},
    "pauses at 16 sites": {"pause_sites": 16},
}


def aligned(strands, templates, **options):
    started = time.process_time()
    result = mr.alignment.align(strands, templates, **options)
    seconds = (time.process_time() - started) / strands.sizes["strand"]
    return result, mr.alignment.accuracy(result), seconds


def single_strands(simulate, templates, names):
    show(
        "departure", "median RMSD: known and even; uncalibrated; calibrated (ratio), coverage, cost"
    )
    aligned(simulate(strands=4), templates)  # Loads the kernels.
    _, even, usual_seconds = aligned(simulate(), templates)
    for name in names:
        departure, known = DEPARTURES[name], even
        strands = simulate(**departure)
        if "max_error_rate" in departure.get("polymerase", {}):
            known = aligned(strands, templates, **departure)[1]
        result, before, _ = aligned(strands, templates)
        fitted = mr.alignment.calibrate(strands, templates)
        _, after, seconds = aligned(strands, templates, polymerase=fitted)
        best, worst, now = (float(each["rmsd"].median()) for each in (known, before, after))
        warned = "warned" if result.attrs.get("findings") else "silent"
        show(
            name,
            f"{best:.2f} s; {worst:.2f} s, {warned}; {now:.2f} s ({now / best:.2f}), "
            f"{float(after['coverage'].mean()):.2f}, {seconds / usual_seconds:.1f} times",
        )
        show("", ", ".join(f"{value:.3g}" for value in fitted["fitted"].values))


def jointly(strands, templates):
    for name, fitted in (("uncalibrated", "center-out"), ("calibrated", None)):
        polymerase = fitted or mr.alignment.calibrate(strands, templates)
        result, errors, _ = aligned(strands, templates, polymerase=polymerase, joint=True)
        is_ok = result["cell_status"].values == 0
        of_ok = np.isin(result["cell_of_strand"], result["cell"].values[is_ok])
        show(
            f"all three, --joint, {name}",
            f"median RMSD {float(errors['rmsd'].median()):.2f} s, coverage "
            f"{float(errors['coverage'].mean()):.2f}; {is_ok.sum()} cells ok, whose coverage is "
            f"{errors['coverage'].values[of_ok].mean() if is_ok.any() else np.nan:.2f}",
        )


def no_signal(seed):
    for cells in (1, 40):
        strands = mr.alignment.simulate_strands(
            np.zeros((cells, 5200)), rate=20, strands=30, start_window=(0, 0.5), seed=seed, **UNEVEN
        )
        for name in ("uncalibrated", "calibrated"):
            polymerase = mr.alignment.calibrate(strands) if name == "calibrated" else "center-out"
            result = mr.alignment.align(
                strands, joint=True, start_window=(0, 0.5), duration=260, polymerase=polymerase
            )
            show(f"no signal, {name}", f"{int((result['cell_status'] == 0).sum())} of {cells} ok")


def main(seed, only):
    spikes, _, templates = panel.load("M1", list(map(int, reach.UNITS.split(","))))

    def simulate(strands=30, **options):
        return mr.alignment.simulate_strands(spikes, rate=20, strands=strands, seed=seed, **options)

    if names := [name for name in DEPARTURES if not only or name in only]:
        single_strands(simulate, templates, names)
    if not only or "joint" in only:
        jointly(simulate(**ALL_THREE), templates)
    if not only or "no signal" in only:
        no_signal(seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="*", choices=[*DEPARTURES, "joint", "no signal"])
    main(**vars(parser.parse_args()))
