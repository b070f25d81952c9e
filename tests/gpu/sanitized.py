"""Run with the address sanitizer preloaded: every kernel, and then one that overruns."""

import sys

import numpy as np

from molrec_dist.alignment.gpu.self_check import compare_paper, compare_posterior
from molrec_dist.compute import gpu
from molrec_dist.timecells.shuffling import compare_shuffles
from molrec_dist.traces.gpu import compare_steps
from tests.gpu import emulated_cupy

CASES = {
    compare_posterior: [(), (6100, 2)],
    compare_paper: [(), (6100, 2)],
    compare_steps: [(), (3, 1)],
    compare_shuffles: [(), (4, 9001)],
}


def allocate_each_slot_alone():
    """A table packs its arrays into three buffers, within which an overrun would go unseen."""
    as_number, alone = gpu.Table._as_number, {}

    def own_address(table, value):
        if not isinstance(value, gpu.Slot):
            return as_number(table, value)
        if (table, value) not in alone:
            packed = table._buffers[value.part]._host
            alone[table, value] = np.ndarray(value.shape, value.dtype, packed, value.offset).copy()
        return alone[table, value].ctypes.data

    gpu.Table._as_number = own_address
    gpu.Table.read = lambda table, slot: alone.get((table, slot), np.empty(0))


if __name__ == "__main__":
    sys.modules["cupy"] = emulated_cupy
    allocate_each_slot_alone()
    device = gpu.Gpu(emulated_cupy)
    for compare, cases in CASES.items():
        for sizes in cases:
            if not all(each.agrees for each in compare(device, *sizes)):
                sys.exit(f"{compare.__name__}{sizes} differs")
    print("clean", flush=True)
    emulated_cupy.settings.edit = lambda code: code.replace("t < samples;", "t <= samples;")
    list(compare_paper(gpu.Gpu(emulated_cupy)))
