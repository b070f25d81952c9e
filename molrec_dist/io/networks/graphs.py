"""Graphs of networkx, and the formats that it reads: GraphML, GEXF, GML and Pajek."""

import io
import re
import shlex
from collections.abc import Callable
from typing import Any

import networkx
import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io.formats import reading
from molrec_dist.io.networks.edge_lists import is_weight_name
from molrec_dist.io.networks.edges import Edges, require_few_neurons

_GML = re.compile(r"(?:(?:#|Creator\b|Version\b)[^\n]*\n\s*)*graph\s*\[")
_PAJEK = re.compile(r"(?:%[^\n]*\n\s*)*\*(?:vertices|network)\b", re.IGNORECASE)
_BOTH_WAYS = "It is undirected, so each edge was taken both ways."


def read_graph(label: str, graph: Any) -> Edges:
    names = [str(node) for node in graph]
    if len(set(names)) < len(names):
        raise InputError(f"In {label}, two nodes have the same name as text. Rename them.")
    require_few_neurons(label, len(names))
    place = {node: at for at, node in enumerate(graph)}
    keys = {str(key) for *_, data in graph.edges(data=True) for key in data}
    # GML has its weights under `value`.
    key = next(
        (k for k in ("weight", *sorted(filter(is_weight_name, keys)), "value") if k in keys), None
    )
    # This makes both directions of an undirected edge.
    listed = list(graph.to_directed(as_view=True).edges(data=key or "weight", default=1))
    pre, post = (np.array([place[edge[side]] for edge in listed], np.intp) for side in (0, 1))
    weight = pd.to_numeric(np.array([edge[2] for edge in listed], object), errors="coerce")
    notes = [] if graph.is_directed() else [_BOTH_WAYS]
    notes += [f"Weights are the edges' `{key}`."] * (key not in (None, "weight"))
    notes += graph.graph.get("molrec notes", [])
    return Edges(label, np.array(names, object), pre, post, weight.astype(np.float64), notes)


def read_graph_text(url: str, text: str) -> Edges | None:
    """None if the text is in no format of graphs."""
    is_xml = text.startswith("<")
    formats: list[tuple[str, object, Callable[[str, str], Any]]] = [
        ("GraphML", is_xml and "<graphml" in text[:5000], _parse_graphml),
        ("GEXF", is_xml and "<gexf" in text[:5000], _parse_gexf),
        ("GML", _GML.match(text), _parse_gml),
        ("Pajek", _PAJEK.match(text), _parse_pajek),
    ]
    for name, is_found, parse in formats:
        if is_found:
            with reading(url, name):
                return read_graph(url, parse(url, text))
    return None


def _document(text: str) -> io.BytesIO:
    """The text is already decoded, so its declared encoding no longer holds."""
    return io.BytesIO(re.sub(r"^<\?xml[^>]*\?>", "", text).encode())


def _parse_graphml(_url: str, text: str) -> Any:
    return networkx.read_graphml(_document(text))


def _parse_gexf(_url: str, text: str) -> Any:
    return _with_labels(networkx.read_gexf(_document(text)))


def _parse_gml(_url: str, text: str) -> Any:
    # networkx refuses a repeated edge unless the file declares that there may be some.
    text = _GML.sub(lambda start: f"{start[0]} multigraph 1 ", text, count=1)
    return _with_labels(networkx.parse_gml(text, label=None))


def _with_labels(graph: Any) -> Any:
    """Nodes keep their ids unless labels tell them all apart: a label may be a cell type."""
    for key in ("label", "name"):
        labels = {node: str(name) for node, name in graph.nodes(data=key) if name is not None}
        if len(set(labels.values()) - {""}) == len(graph):
            return networkx.relabel_nodes(graph, labels)
    return graph


def _parse_pajek(url: str, text: str) -> Any:
    """networkx would give every later section the first one's direction, so it gets one at once."""
    graph = networkx.MultiDiGraph()
    numbering: list[str] = []
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        title, *lines = (line.strip() for line in section.split("\n"))
        lines = [line for line in lines if line and not line.startswith("%")]
        kind, *sizes = title.lower().split()
        if kind == "vertices" and not numbering:
            require_few_neurons(url, count := int(sizes[0]))
            numbering = [f"*vertices {count}", *(f"{n} {n}" for n in range(1, count + 1))]
            graph.add_nodes_from(str(n) for n in range(1, count + 1))
            labels = {cells[0]: cells[1] for cells in map(_pajek_cells, lines) if len(cells) > 1}
            networkx.set_node_attributes(graph, labels, "label")
        elif kind in ("arcs", "edges", "matrix", "arcslist", "edgeslist") and lines:
            if kind.endswith("list"):
                lines = [f"{row[0]} {end}" for row in map(str.split, lines) for end in row[1:]]
            part = networkx.parse_pajek([*numbering, f"*{kind.removesuffix('list')}", *lines])
            if unknown := set(part) - set(graph):
                raise ValueError(f"there is no vertex {min(unknown)}")
            graph.add_edges_from(part.to_directed(as_view=True).edges(data=True))
            if not part.is_directed():
                graph.graph["molrec notes"] = ["Its *Edges were taken both ways."]
        elif kind == "network" and numbering:
            raise InputError(f"{url} holds several networks. Save the one to clone by itself.")
    return _with_labels(graph)


def _pajek_cells(line: str) -> list[str]:
    """Only double quotes quote, and a backslash is a plain character."""
    cells = shlex.shlex(line, posix=True)
    cells.whitespace_split, cells.quotes, cells.escape, cells.commenters = True, '"', "", ""
    return list(cells)
