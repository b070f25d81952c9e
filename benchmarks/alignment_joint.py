"""Joint alignment of ten M1 units, 30 strands each; and a wrongly given polymerase speed."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import molrec_dist as mr
from benchmarks import reach
from benchmarks.measure import one_core, seconds, show


def main(folder, seed):
    templates = reach.make_templates(folder)
    truth, reads, reference = reach.simulate(folder, "m1", "--strands", 30, "--seed", seed)
    with one_core(), mr.connect(workers=1) as session:

        def run(name, **options):
            def job():
                session.align(
                    reads,
                    templates,
                    reference=reference,
                    out=folder / name,
                    overwrite=True,
                    **options,
                ).wait(progress=False)

            taken, errors = seconds(job), mr.alignment.accuracy(folder / name, truth).to_pandas()
            figures = f"{errors.rmsd.median():.3f} s, {errors.rmsd.mean():.2f} s, "
            figures += f"{errors.coverage.mean():.3f}"
            return taken, figures

        run("joint", joint=True)
        (plain, alone), (joint, together) = run("plain"), run("joint", joint=True)
        show("Alone: median RMSD, mean RMSD, coverage", alone)
        show("Joint", f"{together}; {joint / plain:.1f} times as long")
        for error in (0.8, 1.2):
            wrong = {"step_scale": 0.01 / error}
            for estimate in (False, True):
                _, figures = run("speed", polymerase=wrong, estimate_kinetics=estimate)
                show(f"Speed given as {error} of the truth{', then estimated' * estimate}", figures)
    result = mr.open(folder / "joint")
    calcium = mr.open(truth)["true_calcium"].sel(neuron=result["cell"].values).values
    rates, known = (
        mr.alignment.Polymerase().error_rate(calcium),
        np.isfinite(result["calcium"].values),
    )
    pairs = zip(result["cell_error_rate"].values, rates, known, strict=True)
    show(
        "Median correlation with the true error rate",
        f"{np.median([np.corrcoef(a[k], b[k])[0, 1] for a, b, k in pairs]):.3f}",
    )
    is_inside = np.abs(result["calcium"] - calcium) < 1.645 * result["calcium_sd"]
    show("True calcium within 1.645 standard errors", f"{is_inside.values[known].mean():.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().seed)
