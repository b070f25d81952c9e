"""Runs many strands' passes on a GPU, a launch for each kind."""

from typing import Any

import numpy as np

from molrec_dist.alignment.hmm.lattice import Lattice
from molrec_dist.alignment.hmm.lattices import Summaries
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.curve import TABLE_REACH
from molrec_dist.alignment.paper.method import BestPath, PathModel, PathSearch
from molrec_dist.alignment.passes import Passes
from molrec_dist.alignment.posterior.passes import Sums
from molrec_dist.compute.gpu import SHARED_BYTES, Gpu, Slot, Source, Table
from molrec_dist.compute.vectors import LANES

POSTERIOR = Source("molrec_dist.alignment.gpu", "posterior.cu")
PAPER = Source("molrec_dist.alignment.gpu", "paper.cu")
_BLOCKS_A_SUMMARY = 8
_BYTES_AN_ITEM = 1024


def run_on_gpu(gpu: Gpu, asked: Passes) -> Any:
    """A `Run`, given its device. It takes as many launches as the device's memory calls for."""
    if isinstance(asked, PathSearch):
        model, strands = asked
        with gpu.batches([_path_bytes(model, each) for each in strands], "strand") as batches:
            return [each for batch in batches for each in _best_paths(gpu, model, strands[batch])]
    assert isinstance(asked, Sums)
    found, possible = asked.blank(), np.flatnonzero(asked.lattices.counts[asked.owners])
    with gpu.batches(_sum_bytes(asked)[asked.owners[possible]], "strand") as batches:
        for batch in batches:
            _sum_paths(gpu, asked, possible[batch].tolist(), found)
    return found


def _fits_shared(samples: int) -> bool:
    return 8 * samples <= SHARED_BYTES


def _row_memory(table: Table, samples: int) -> Slot | None:
    return None if _fits_shared(samples) else table.scratch(2 * samples, np.float32)


def _shared_bytes(samples: int) -> int:
    return 8 * samples if _fits_shared(samples) else 0


def _sum_bytes(asked: Sums) -> np.ndarray:
    """Of a pass, for each strand."""
    lattices, terms = asked.lattices, asked.strands.weights.shape[2]
    each_bin = 8 * (4 + terms + len(asked.levels) + len(asked.features))
    shared = _BYTES_AN_ITEM + 32 * lattices.samples + 8 * asked.predictor.tables.shape[1]
    return shared + each_bin * lattices.counts + 4 * lattices.cells * bool(len(asked.levels))


def _strand_fields(asked: Sums, lattice: Lattice, row: int) -> dict[str, Any]:
    shortest, taps, tail, pole = lattice.steps
    strands, (_, tables, lags, shifts) = asked.strands, asked.predictor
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
        "weights": strands.weights[row, : len(lattice.low)],
        "shifts": shifts,
        "shift_count": len(shifts),
        "filter": np.concatenate([strands.filters[row], lags, tables[strands.gains[row]]]),
        "table_size": tables.shape[1],
        "table_reach": TABLE_REACH,
    }


def _sum_paths(gpu: Gpu, asked: Sums, passes: list[int], found: Summaries) -> None:
    table, slots, samples = Table(gpu, POSTERIOR, "Pass"), [], asked.lattices.samples
    levels, features = asked.levels, asked.features
    rows = np.unique(asked.owners[passes]).tolist()
    shared = {row: _strand_fields(asked, asked.lattices.one(row), row) for row in rows}
    for at in passes:
        fields = shared[asked.owners[at]].copy()
        fields["evidence"] = table.output((), np.float64)
        if len(levels):
            fields["quantiles"] = table.output((fields["bins"], len(levels)), np.float64)
            fields["means"] = table.output((fields["bins"], len(features)), np.float64)
            fields["kept"] = table.scratch(fields["offsets"][-1], np.float32)
            fields |= {"features": gpu.resident(features), "feature_count": len(features)}
            fields |= {"levels": levels, "level_count": len(levels)}
            fields["feature_stride"] = features.shape[1]
        table.add(
            **fields,
            rows=_row_memory(table, samples),
            trace=table.scratch(samples, np.float32),
            states=table.scratch(2 * samples, np.float64),
            basis=gpu.resident(asked.predictor.basis),
            first=asked.shapes.firsts[at],
            shape=asked.shapes.weights[at],
            terms=asked.shapes.weights.shape[1],
        )
        slots.append(fields)
    items, room = table.to_device(), _shared_bytes(samples)
    gpu.launch(POSTERIOR, "predict", len(table), items)
    gpu.launch(POSTERIOR, "forward", len(table), items, shared=room)
    if len(levels):
        gpu.launch(POSTERIOR, "backward", len(table), items, shared=room)
        gpu.launch(POSTERIOR, "summarise", _BLOCKS_A_SUMMARY * len(table), items, _BLOCKS_A_SUMMARY)
    for at, fields in zip(passes, slots, strict=True):
        found.log_evidence[at] = table.read(fields["evidence"])
        if len(levels) and found.log_evidence[at] > -np.inf:
            asked.record(found, at, table.read(fields["quantiles"]), table.read(fields["means"]))


def _path_bytes(model: PathModel, strand: BinnedStrand) -> int:
    templates, samples = model.log_error.shape
    return (4 * samples + 16) * len(strand.errors) + templates * (8 * samples + _BYTES_AN_ITEM)


def _best_paths(gpu: Gpu, model: PathModel, strands: list[BinnedStrand]) -> list[BestPath | None]:
    every = [(strand, which) for strand in strands for which in range(len(model.log_error))]
    found = [score for score, _ in _launch_paths(gpu, model, every, keep=False)]
    scores = np.array(found, np.float64).reshape(len(strands), -1)
    winners = list(zip(strands, scores.argmax(axis=1).tolist(), strict=True))
    paths = _launch_paths(gpu, model, winners, keep=True)
    return [
        BestPath(score, path) if score.min() > -np.inf else None
        for score, (_, path) in zip(scores, paths, strict=True)
    ]


def _launch_paths(
    gpu: Gpu, model: PathModel, items: list[tuple[BinnedStrand, int]], *, keep: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    table, slots = Table(gpu, PAPER, "Search"), []
    for strand, which in items:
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
    room = _shared_bytes(model.log_error.shape[1])
    gpu.launch(PAPER, "best_path", len(table), table.to_device(), shared=room)
    return [(table.read(score), table.read(path)) for score, path in slots]
