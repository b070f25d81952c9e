"""Every public function and method is documented in numpydoc's form, and its example runs."""

import contextlib
import doctest
import inspect
import re
from types import ModuleType

import numpy as np
import pytest
from matplotlib import pyplot

import molrec_dist as mr


def _public(name, value):
    if isinstance(value, ModuleType):
        for member in value.__all__:
            yield from _public(f"{name}.{member}", getattr(value, member))
    elif value in (mr.Session, mr.Job):
        for member, each in vars(value).items():
            if not member.startswith("_") and inspect.isfunction(each):
                yield f"{name}.{member}", each
    elif inspect.isfunction(value):
        yield name, value


PUBLIC = dict(_public("mr", mr))


def sections(function):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_sections_are_there_and_name_exactly_the_parameters(name):
    function = PUBLIC[name]
    found = sections(function)
    assert found["Returns"].strip()
    assert ">>> " in found["Examples"]
    parameters = inspect.signature(function).parameters.values()
    # Where the keys of `**options` are listed, it has no entry of its own.
    expected = [
        each.name
        for each in parameters
        if each.name != "self" and not str(each.annotation).startswith(("typing.Unpack", "*"))
    ]
    described = re.findall(r"^\**(\w+).*\n +\S", found.get("Parameters", ""), re.MULTILINE)
    assert described == expected


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("examples")):
        yield folder


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, session, folder):
    names = {"mr": mr, "np": np, "session": session}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), names, name, None, None
    )
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed
