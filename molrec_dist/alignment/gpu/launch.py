"""Runs many strands' passes on a GPU, a launch for each kind."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from molrec_dist.alignment.hmm.lattice import Lattice, Summary
from molrec_dist.alignment.model.curve import TABLE_REACH
from molrec_dist.alignment.paper.method import BestPath, PathSearch
from molrec_dist.alignment.passes import Asking, answer_in_step
from molrec_dist.alignment.posterior.passes import Screening, Summarising
from molrec_dist.compute.gpu import SHARED_BYTES, Gpu, Slot, Source, Table
from molrec_dist.compute.vectors import LANES

T = TypeVar("T")

POSTERIOR = Source("molrec_dist.alignment.gpu", "posterior.cu")
PAPER = Source("molrec_dist.alignment.gpu", "paper.cu")
# Enough blocks for the largest device. More would only hold more of the host's memory.
_STRANDS_AT_ONCE = 256
_BLOCKS_A_SUMMARY = 8
_BYTES_AN_ITEM = 1024


def answer_on_gpu(gpu: Gpu, askings: Sequence[Asking[T]]) -> list[T]:
    return answer_in_step(askings, _STRANDS_AT_ONCE, functools.partial(run_passes, gpu))


def run_passes(gpu: Gpu, kind: type, passes: list[Any]) -> list[Any]:
    bytes_of, run = _KINDS[kind]
    with gpu.batches([bytes_of(each) for each in passes], "strand") as batches:
        return [answer for batch in batches for answer in run(gpu, passes[batch])]


def _fits_shared(samples: int) -> bool:
    return 8 * samples <= SHARED_BYTES


def _row_memory(table: Table, samples: int) -> Slot | None:
    return None if _fits_shared(samples) else table.scratch(2 * samples, np.float32)


def _shared_bytes(lengths: list[int]) -> int:
    return 8 * max(filter(_fits_shared, lengths), default=0)


def _pass_fields(table: Table, lattice: Lattice) -> dict[str, Any]:
    shortest, taps, tail, pole = lattice.steps
    return {
        "bins": len(lattice.low),
        "samples": lattice.samples,
        "stride": lattice.samples + LANES,
        "low": lattice.low,
        "high": lattice.high,
        "offsets": lattice.offsets,
        "taps": taps,
        "tap_count": len(taps),
        "shortest": shortest,
        "tail": tail,
        "pole": pole,
        "rows": _row_memory(table, lattice.samples),
        "evidence": table.output((), np.float64),
    }


def _screening_bytes(asked: Screening) -> int:
    each_shape = _BYTES_AN_ITEM + 32 * asked.lattice.samples
    return len(asked.shapes) * each_shape + 32 * len(asked.weights)


def _screen(gpu: Gpu, passes: list[Screening]) -> list[np.ndarray]:
    table, slots = Table(gpu, POSTERIOR, "Pass"), []
    for basis, firsts, shapes, filtering, weights, lattice in passes:
        shared = {"basis": gpu.resident(basis), "filter": np.concatenate(filtering)}
        shared |= {"table_size": len(filtering[-1]), "table_reach": TABLE_REACH}
        slots.append(mine := list[Slot]())
        for first, shape in zip(firsts, shapes, strict=True):
            fields = _pass_fields(table, lattice) | shared
            fields["traces"] = table.scratch(2 * fields["stride"], np.float32)
            fields["states"] = table.scratch(2 * lattice.samples, np.float64)
            table.add(**fields, weights=weights, first=first, shape=shape, terms=len(shape))
            mine.append(fields["evidence"])
    items, room = table.to_device(), _shared_bytes([each.lattice.samples for each in passes])
    gpu.launch(POSTERIOR, "predict", len(table), items)
    gpu.launch(POSTERIOR, "forward", len(table), items, shared=room)
    return [np.array([table.read(slot) for slot in mine]) for mine in slots]


def _summarising_bytes(asked: Summarising) -> int:
    each_bin = 8 * (4 + len(asked.levels) + len(asked.features))
    lattice = asked.lattice
    return _BYTES_AN_ITEM + 4 * lattice.cells + 16 * lattice.samples + each_bin * len(lattice.low)


def _summarise(gpu: Gpu, passes: list[Summarising]) -> list[Summary | None]:
    table, slots = Table(gpu, POSTERIOR, "Pass"), []
    for lattice, emissions, levels, features, _ in passes:
        lattice.check(emissions, features)
        fields = _pass_fields(table, lattice) | emissions._asdict()
        fields["quantiles"] = table.output((len(lattice.low), len(levels)), np.float64)
        fields["means"] = table.output((len(lattice.low), len(features)), np.float64)
        table.add(
            **fields,
            kept=table.scratch(lattice.cells, np.float32),
            features=gpu.resident(features),
            feature_count=len(features),
            levels=levels,
            level_count=len(levels),
        )
        slots.append([fields[name] for name in ("evidence", "quantiles", "means")])
    items, room = table.to_device(), _shared_bytes([each.lattice.samples for each in passes])
    gpu.launch(POSTERIOR, "forward", len(table), items, shared=room)
    gpu.launch(POSTERIOR, "backward", len(table), items, shared=room)
    gpu.launch(POSTERIOR, "summarise", _BLOCKS_A_SUMMARY * len(table), items, _BLOCKS_A_SUMMARY)
    found = ([table.read(slot) for slot in mine] for mine in slots)
    return [Summary(float(log), at, means) if log > -np.inf else None for log, at, means in found]


def _path_search_bytes(asked: PathSearch) -> int:
    templates, samples = asked.model.log_error.shape
    return (4 * samples + 16) * len(asked.strand.errors) + templates * (
        8 * samples + _BYTES_AN_ITEM
    )


def _best_paths(gpu: Gpu, passes: list[PathSearch]) -> list[BestPath | None]:
    every = [(asked, which) for asked in passes for which in range(len(asked.model.log_error))]
    found = (score for score, _ in _launch_paths(gpu, every, keep=False))
    scores = [
        np.array([next(found) for _ in asked.model.log_error], np.float64) for asked in passes
    ]
    winners = [(asked, int(score.argmax())) for asked, score in zip(passes, scores, strict=True)]
    return [
        BestPath(score, path) if score.min() > -np.inf else None
        for score, (_, path) in zip(scores, _launch_paths(gpu, winners, keep=True), strict=True)
    ]


def _launch_paths(
    gpu: Gpu, items: list[tuple[PathSearch, int]], *, keep: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    table, slots = Table(gpu, PAPER, "Search"), []
    for (model, strand), which in items:
        bins, samples = len(strand.errors), model.log_error.shape[1]
        score, path = table.output((), np.float32), table.output((bins * keep,), np.int64)
        limits = ("first_start", "last_start", "first_end", "last_end")
        table.add(
            bins=bins,
            samples=samples,
            errors=strand.errors,
            trials=strand.trials,
            **dict(zip(limits, (*model.start, *model.end), strict=True)),
            **({"choices": table.scratch(bins * samples, np.int32), "path": path} if keep else {}),
            log_error=gpu.resident(model.log_error),
            log_correct=gpu.resident(model.log_correct),
            which=which,
            steps=model.steps,
            look_back=len(model.steps),
            kept=model.kept,
            rows=_row_memory(table, samples),
            score=score,
        )
        slots.append((score, path))
    room = _shared_bytes([asked.model.log_error.shape[1] for asked, _ in items])
    gpu.launch(PAPER, "best_path", len(table), table.to_device(), shared=room)
    return [(table.read(score), table.read(path)) for score, path in slots]


_KINDS: dict[type, tuple[Callable[[Any], int], Callable[[Gpu, list[Any]], list[Any]]]] = {
    Screening: (_screening_bytes, _screen),
    Summarising: (_summarising_bytes, _summarise),
    PathSearch: (_path_search_bytes, _best_paths),
}
