"""Records reach their own receivers, in order, directly or by relays."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from molrec_dist.errors import MolrecError
from molrec_dist.jobs import shuffle
from molrec_dist.jobs.plan import Resources

RECORD = shuffle.addressed([("number", "<i8"), ("noise", "u1", (100,))])


class Scratch:
    """As much of a task as a route uses. It counts what is read."""

    def __init__(self):
        self.files, self.reads, self.bytes_read = {}, 0, 0

    def write_scratch(self, name, payload):
        assert name not in self.files
        self.files[name] = bytes(payload)

    def read_scratch(self, ranges):
        self.reads += len(ranges)
        self.bytes_read += sum(stop - start for _, start, stop in ranges)
        return [self.files[name][start:stop] for name, start, stop in ranges]


def sent(sender, receiver, shape, *, most_senders, a_relay, is_sent=True):
    records = np.zeros(len(sender), RECORD)
    records["number"] = np.arange(len(sender))
    records["noise"] = np.random.default_rng(0).integers(256, size=records["noise"].shape)
    limits = {"MOST_SENDERS": most_senders, "RELAY_BYTES": a_relay * RECORD.itemsize}
    with mock.patch.multiple(shuffle, **limits):
        route, stages = shuffle.plan_route(
            "way",
            zip(np.array_split(sender, 3), np.array_split(receiver, 3), strict=True),
            senders=shape[0],
            receivers=shape[1],
            records=len(records),
            dtype=RECORD,
            resources=Resources(1, 2**30),
        )
    route, task = shuffle.Route.model_validate_json(route.model_dump_json()), Scratch()
    for at in range(shape[0]):
        mine = (sender == at) & is_sent
        route.send(task, at, records[mine], receiver[mine])
    for stage in stages:
        for shard in range(stage.shards):
            task.rows = stage.rows_of(shard)
            route.relay(task)
    return route, task, records


@given(
    shape=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    count=st.integers(0, 200),
    most_senders=st.sampled_from([0, 99]),
    a_relay=st.integers(1, 60),
    is_sorted=st.booleans(),
)
def test_each_receiver_gets_its_own_in_order(shape, count, most_senders, a_relay, is_sorted):
    random = np.random.default_rng(count)
    sender, receiver = (random.integers(each, size=count) for each in shape)
    sender.sort()
    if is_sorted:
        receiver.sort()
    is_sent = random.random(count) < 0.8
    route, task, records = sent(
        sender, receiver, shape, most_senders=most_senders, a_relay=a_relay, is_sent=is_sent
    )
    assert bool(route.relays) == bool(count and not most_senders)
    for at in range(shape[1]):
        found, expected = route.receive(task, at, RECORD), records[(receiver == at) & is_sent]
        for field in ("number", "noise"):
            np.testing.assert_array_equal(found[field], expected[field])


def test_relays_take_few_reads_and_read_each_record_twice():
    shards, each = 100, 400
    sender = np.repeat(np.arange(shards), each)
    receiver = np.random.default_rng(0).permutation(sender)
    route, task, records = sent(sender, receiver, (shards, shards), most_senders=0, a_relay=each)
    assert sum(len(route.receive(task, at, RECORD)) for at in range(shards)) == len(records)
    # Directly, it would take 2 * shards**2.
    assert task.reads < 5 * shards**1.5
    assert task.bytes_read < 2.1 * records.nbytes


@pytest.mark.parametrize("fault", ["zeros", "a bit", "cut short", "empty"])
def test_a_damaged_file_is_never_taken_for_records(fault):
    route, task, _ = sent(*np.zeros((2, 9), int), (1, 1), most_senders=9, a_relay=9)
    good = task.files["way/0"]
    task.files["way/0"] = {
        "zeros": bytes(len(good)),
        "a bit": good[:500] + bytes([good[500] ^ 1]) + good[501:],
        "cut short": good[:-9],
        "empty": b"",
    }[fault]
    with pytest.raises(MolrecError, match="scratch/way/0 is damaged"):
        route.receive(task, 0, RECORD)
