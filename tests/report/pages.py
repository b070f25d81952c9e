"""A report as its reader sees it, and small results made large."""

import os
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import zarr

from molrec_dist.jobs import layout
from molrec_dist.jobs.chunks import create_array
from molrec_dist.jobs.datasets import _describe


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def enlarge(result, path, *, chunk, **sizes):
    """Store a result with its rows repeated. Chunks of its larger arrays are links to the first."""
    layout.claim(url := str(path))
    variables = [_describe(result, name) for name in result.variables]
    for variable in variables:
        values, dim = result[variable.name].to_numpy(), variable.dims[0]
        rows, rest = sizes.get(dim, len(values)), values.shape[1:]
        chunks = tuple(max(n, 1) for n in (chunk if dim in sizes else rows, *rest))
        is_linked = bool(dim in sizes and rest)
        if dim in sizes:
            values = values[np.arange(chunk if is_linked else rows) % len(values)]
        if dim in sizes and variable.name == dim:
            values = np.array([f"{dim}-{row}" for row in range(rows)], object)
        create_array(url, variable, shape=(rows, *rest), chunks=chunks, values=None)
        zarr.open_array(path / variable.name, mode="r+")[: len(values)] = values
        ending = ".0" * len(rest)
        if is_linked and (first := path / variable.name / f"c.0{ending}").exists():
            for number in range(1, rows // chunk):
                os.link(first, first.with_name(f"c.{number}{ending}"))
    made = layout.provenance(result.attrs["kind"], parameters={}, seed=None, inputs={})
    layout.write_root(url, variables, made | result.attrs | {"state": "done"})
    return path
