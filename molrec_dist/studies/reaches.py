"""The reaching experiment that three of the studies share: its units, and aligning one of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from molrec_dist import alignment
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import PRESETS, Polymerase
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.alignment.simulation.recording import (
    cut_recording,
    read_recording,
    read_velocity_beside,
)
from molrec_dist.alignment.simulation.strands import check_activity
from molrec_dist.alignment.templates.behaviour import kept_samples
from molrec_dist.alignment.templates.tuning import NO_CURVE
from molrec_dist.alignment.templates.tuning_kernels import fit_glm
from molrec_dist.io.series import ReadOptions
from molrec_dist.studies.design import Arrays, Condition, StudyParameters

METHODS = ("posterior", "paper")
MEASURES = ("rmsd", "direction_error", "signed_direction_error", "coverage", "confidence")
TAKES = frozenset(
    {"recording", "velocity", "polymerase", "velocity_variable", "speed_range", "duration"}
    | {"velocity_rate", "velocity_columns", "max_gap", "ignore_stamps", "differentiate"}
    | {"body_part", "individual", "min_likelihood", *ReadOptions.model_fields}
)
# The paper's well-tuned units.
_LEAST_RATE, _LEAST_FIT = 20.0, 0.05
_SYNTHETIC_UNITS = 8
_PATCH_SECONDS = 2.0


class Reaches(NamedTuple):
    # `spikes` is unit x sample and `velocity` is sample x 2.
    arrays: dict[str, np.ndarray]
    rate: float
    # The units, those above 20 spikes a second first, and best fitted by velocity first.
    ranked: list[int]
    is_well_tuned: np.ndarray
    notes: list[str]

    def condition(
        self, options: StudyParameters, panel: str, method: str, unit: int, **more: Any
    ) -> Condition:
        polymerase = (options.polymerase or PRESETS["center-out"]).model_dump() | more.pop(
            "changes", {}
        )
        settings = {
            "unit": unit,
            "method": method,
            "rate": self.rate,
            "polymerase": polymerase,
            **more,
        }
        return Condition(panel=panel, series=method, label=f"unit {unit}", settings=settings)


def load(options: StudyParameters, inputs: Mapping[str, Any], seed: int) -> Reaches:
    if "recording" in inputs:
        recording = read_recording(inputs["recording"], options)
        moving = read_velocity_beside(
            inputs.get("velocity", inputs["recording"]), recording, options
        )
        kept, notes = cut_recording(recording, moving, options)
        spikes, velocity, rate = recording.values, moving.values, recording.rate
    else:
        rate, notes = (
            synthetic.RATE,
            ["These are synthetic neurons, which are far easier than the paper's."],
        )
        velocity = synthetic.reaching_velocity(round(260 * rate), rate=rate, seed=seed).T
        neurons = (
            synthetic.cosine_neuron(n, velocity.T, rate=rate, seed=seed)
            for n in range(_SYNTHETIC_UNITS)
        )
        spikes = np.array([neuron.activity for neuron in neurons])
        kept = kept_samples(
            spikes.shape[1],
            rate=rate,
            velocity=velocity,
            speed_range=options.speed_range,
            duration=options.duration,
        )
    spikes, velocity = spikes[:, kept], velocity[:, kept]
    check_activity(spikes, "The recording")
    alignment.cosine_templates(velocity.T, rate=rate, differentiate=False)
    fits, is_active = (
        np.array([_pseudo_r2(unit, velocity) for unit in spikes]),
        spikes.mean(axis=1) * rate > _LEAST_RATE,
    )
    ranked = np.lexsort((-fits, ~is_active)).tolist()
    return Reaches(
        {"spikes": spikes, "velocity": velocity.T},
        rate,
        ranked,
        is_active & (fits > _LEAST_FIT),
        notes,
    )


def _pseudo_r2(counts: np.ndarray, velocity: np.ndarray) -> float:
    """McFadden's, of a Poisson regression on velocity."""
    if not counts.any():
        return 0.0
    design = np.column_stack(
        [np.ones(len(counts)), *(velocity - velocity.mean(axis=1, keepdims=True)) / velocity.std()]
    )
    fit = np.array([np.log(counts.mean()), 0, 0])
    fit_glm(design, np.array(counts), np.empty(0), NO_CURVE, CONSTANTS.tuning_ridge, fit)
    fitted, flat = (
        np.sum(xlogy(counts, mean) - mean - gammaln(counts + 1))
        for mean in (np.exp(design @ fit), counts.mean())
    )
    return float(1 - fitted / flat)


def align_unit(condition: Condition, arrays: Arrays, replicates: int, seed: int) -> Arrays:
    settings = condition.settings
    rate, polymerase = settings["rate"], Polymerase(**settings["polymerase"])
    spikes, velocity = arrays["spikes"][settings["unit"]], arrays["velocity"]
    if settings.get("is_shuffled"):
        patches = np.array_split(
            np.arange(len(spikes)), max(1, round(len(spikes) / rate / _PATCH_SECONDS))
        )
        order = np.concatenate(
            [patches[at] for at in np.random.default_rng(seed).permutation(len(patches))]
        )
        spikes, velocity = spikes[order], velocity[order]
    if settings.get("is_noise"):
        spikes = np.ones_like(spikes)
    if settings.get("knows_direction"):
        # Turned so that the one template of a bank of one points where the unit does.
        turn = np.exp(-1j * np.nan_to_num(alignment.preferred_direction(spikes, velocity)))
        velocity = ((velocity[:, 0] + 1j * velocity[:, 1]) * turn).view(np.float64).reshape(-1, 2)
    strands = alignment.simulate_strands(
        spikes, rate=rate, velocity=velocity, polymerase=polymerase, strands=replicates, seed=seed
    )
    templates = alignment.cosine_templates(
        velocity,
        rate=rate,
        directions=1 if settings.get("knows_direction") else 8,
        differentiate=False,
    )
    result = alignment.align(
        strands, templates, polymerase=polymerase, method=settings["method"], device="cpu"
    )
    errors = alignment.accuracy(result).assign(confidence=result["confidence"])
    turn = errors["direction_error"]
    errors = errors.assign(direction_error=abs(turn), signed_direction_error=turn)
    return {name: errors[name].to_numpy() for name in MEASURES}
