"""What a study is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pydantic

from molrec_dist.alignment.model.polymerase import PolymeraseLike, PolymeraseOption
from molrec_dist.alignment.simulation.recording import RecordingOptions
from molrec_dist.jobs.parameters import option

Arrays = Mapping[str, np.ndarray]
Statistic = Callable[..., Any]

_RESAMPLES = 2_000


class StudyParameters(RecordingOptions):
    study: Literal["polymerase", "reaching", "population", "patches", "timecells", "cloning"]
    size: Literal["quick", "full"] = option("quick", "How large an experiment.")
    replicates: int | None = option(
        None,
        "Strands, simulations or networks for each condition.",
        ge=2,
        le=1_000,
        shown="the size's",
    )
    polymerase: PolymeraseOption | None = option(
        None,
        "A preset or a TOML file.",
        shown="the paper's for that study",
        metavar="NAME",
        panel="Your own experiment",
        accepts=PolymeraseLike | Mapping[str, Any] | None,
    )
    sweep: dict[str, list[float]] | None = option(
        None,
        "Values for any fields of the polymerase, in place of the paper's four sweeps.",
        metavar="FIELD=LIST",
        panel="Your own experiment",
        accepts=Mapping[str, Sequence[float]] | None,
    )

    def by_size(self, quick: Any, full: Any) -> Any:
        return quick if self.size == "quick" else full


class Condition(pydantic.BaseModel, frozen=True):
    """One shard's work. `x` places it along its `panel`; `label` names it where there is no `x`."""

    panel: str
    series: str = ""
    x: float | None = None
    label: str = ""
    settings: dict[str, Any] = {}


class Design(NamedTuple):
    conditions: list[Condition]
    replicates: int
    # What the conditions share, such as a recording.
    arrays: Arrays = MappingProxyType({})
    notes: Sequence[str] = ()


class Chart(NamedTuple):
    """A curve for each series and each of the `measures`."""

    panel: str
    measures: Sequence[str]
    statistic: Statistic
    ylabel: str
    xlabel: str = ""
    is_log: bool = False


class Estimate(NamedTuple):
    value: float
    # The 95% interval.
    low: float
    high: float


class Claim(NamedTuple):
    """A published figure, or a range, beside ours. `better` is the direction of improvement."""

    text: str
    published: tuple[float, float] | None
    found: Estimate
    better: Literal["lower", "higher"] | None = None


@dataclass(frozen=True)
class Study:
    title: str
    design: Callable[[StudyParameters, Mapping[str, Any], int], Design]
    # From a condition, the shared arrays, the replicates and a seed, to each measure's values.
    run: Callable[[Condition, Arrays, int, int], Arrays]
    measures: Sequence[str]
    charts: Callable[[pd.DataFrame], list[Chart]]
    claims: Callable[[pd.DataFrame], list[Claim]]
    # Roughly, on one core, at the full size.
    seconds_a_replicate: float
    # The inputs and options that it uses, beside its size.
    takes: frozenset[str] = field(default_factory=frozenset)


def bootstrap(values: Any, statistic: Statistic = np.mean) -> Estimate:
    """With a fixed seed, so that a report of one result never changes. NaN values are left out."""
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    if not len(known):
        return Estimate(np.nan, np.nan, np.nan)
    random = np.random.default_rng(0)
    resampled = [
        statistic(random.choice(known, (_RESAMPLES // 20, len(known))), axis=1) for _ in range(20)
    ]
    return Estimate(float(statistic(known)), *np.percentile(resampled, [2.5, 97.5]).tolist())
