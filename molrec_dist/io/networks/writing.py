"""A network as an edge list, GraphML or Zarr."""

import sys

import networkx

from molrec_dist.errors import InputError
from molrec_dist.io.export import replacing
from molrec_dist.io.export_csv import as_inert_text
from molrec_dist.io.networks.network import Network
from molrec_dist.jobs import urls
from molrec_dist.jobs.datasets import save_dataset
from molrec_dist.jobs.urls import Location


def write_network(network: Network, out: Location, *, overwrite: bool) -> str:
    """The format is told by the ending, and "-" is CSV on standard output."""
    url = "-" if out == "-" else urls.normalise(out)
    ending, edges = url.lower().rpartition(".")[2], network.to_edge_list()
    if ending == "zarr":
        save_dataset(network.to_dataset(), url, kind="network", overwrite=overwrite)
    elif ending == "graphml":
        graph = networkx.DiGraph()
        graph.add_nodes_from(network.labels())
        graph.add_weighted_edges_from(
            (pre, post, int(weight)) for pre, post, weight in edges.dropna().itertuples(index=False)
        )
        with replacing(url, overwrite=overwrite, mode="wb") as file:
            networkx.write_graphml(graph, file)
    elif ending in ("-", "csv"):
        inert = edges.assign(pre=as_inert_text(edges["pre"]), post=as_inert_text(edges["post"]))
        text = inert.to_csv(index=False, lineterminator="\n")
        if url == "-":
            sys.stdout.write(text)
        else:
            with replacing(url, overwrite=overwrite, mode="wb") as file:
                file.write(text.encode())
    else:
        raise InputError(f"{url}: a network is written as .csv, .graphml or .zarr.")
    return url
