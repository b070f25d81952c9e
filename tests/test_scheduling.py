import types

from tests.conftest import pytest_xdist_make_scheduler


class Node:
    shutting_down = False

    def __init__(self, name):
        self.gateway, self.sent = types.SimpleNamespace(id=name), []

    def send_runtest_some(self, indices):
        self.sent += indices

    def shutdown(self):
        self.shutting_down = True


def test_every_test_runs_once_and_the_processes_keep_to_their_own_ends():
    settings = {"dist": "loadfile", "tx": ["2*popen"]}
    option = types.SimpleNamespace(loadscopereorder=True)
    config = types.SimpleNamespace(getvalue=settings.get, getoption=settings.get, option=option)
    scheduler, nodes = pytest_xdist_make_scheduler(config, None), [Node("a"), Node("b")]
    tests = [f"tests/{file}.py::{at}" for file in range(8) for at in range(3 + file % 3)]
    for node in nodes:
        scheduler.add_node(node)
        scheduler.add_node_collection(node, tests)
    scheduler.schedule()
    for turn in range(len(tests)):
        for node in nodes:
            if turn < len(node.sent):
                scheduler.mark_test_complete(node, node.sent[turn])
    assert all(node.sent for node in nodes)
    assert nodes[0].sent + sorted(nodes[1].sent) == list(range(len(tests)))
