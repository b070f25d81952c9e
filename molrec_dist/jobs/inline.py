"""Runs a job's stages in this thread, with its arrays in memory in place of a store."""

import contextlib
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from molrec_dist.compute.devices import Device, KernelSet, check_device, choose_here
from molrec_dist.compute.gpu import Gpu
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.plan import Plan, Resources, add_attrs
from molrec_dist.jobs.schema import build_dataset
from molrec_dist.jobs.task import P, T, Task


class InlineTask(Task[P]):
    """One serves every shard in turn."""

    def __init__(self, request: Request[P], plan: Plan, device: Device) -> None:
        self.parameters, self.seed, self.staging = request.parameters, request.seed, request.staging
        self.plan, self.context, self.rows = plan, plan.context, slice(0)
        self.attrs: dict[str, Any] = {}
        self.devices: set[str] = set()
        self.arrays = {variable.name: variable.unwritten(plan.sizes) for variable in plan.variables}
        for name, values in plan.constants.items():
            self.arrays[name][...] = values
        self._device, self._shared = device, dict[str, Any]()
        self._scratch: dict[str, bytes] = {}

    def shared(self, name: str, build: Callable[[], T]) -> T:
        if name not in self._shared:
            self._shared[name] = build()
        return self._shared[name]

    def gpu(self, kernels: KernelSet) -> Gpu | None:
        choice = self.shared(kernels.name, lambda: choose_here(self._device, kernels))
        self.devices.add(choice.label)
        return choice.gpu

    def raise_if_stopped(self) -> None:
        """Only Ctrl-C stops it."""

    def checkpoint(self, name: str, snapshot: Callable[[], Mapping[str, Any]]) -> None:
        """Nothing in memory is resumed."""

    def last_checkpoint(self, name: str) -> None:
        return None

    def storing(self) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    def read(self, name: str, region: Any = ...) -> np.ndarray:
        return np.array(self.arrays[name][region])

    def write(self, name: str, values: ArrayLike, region: tuple[slice, ...] | None = None) -> None:
        self.arrays[name][self.rows if region is None else region] = values

    def write_scratch(self, name: str, payload: bytes | bytearray) -> None:
        self._scratch[name] = bytes(payload)

    def read_scratch(self, ranges: Sequence[tuple[str, int, int]]) -> list[bytes]:
        return [self._scratch[name][start:stop] for name, start, stop in ranges]


def run_inline(
    analysis: Analysis[P], parameters: P, inputs: Mapping[str, Any], *, device: Device
) -> xr.Dataset:
    check_device(device)
    with tempfile.TemporaryDirectory(prefix="molrec-") as staging:
        sources = locate_inputs(inputs, analysis.file_sets)
        request = Request(parameters, sources, 0, Resources.of_this_process(), staging)
        plan = analysis.plan(request)
        task, found = InlineTask(request, plan, device), dict[str, Any]()
        for stage in plan.stages:
            for shard in range(stage.shards):
                task.rows = stage.rows_of(shard)
                analysis.stages[stage.name](task)
            add_attrs(found, task.attrs)
            task.attrs = {}
    attrs = {
        "kind": analysis.kind,
        "parameters": parameters.model_dump(mode="json"),
        "method_version": analysis.version_for(parameters),
        "notes": plan.notes,
    }
    attrs |= plan.attrs | found | {"devices": sorted(task.devices)}
    return build_dataset(
        [variable for variable in plan.variables if not variable.scratch], task.arrays, attrs
    )
