"""Copying a finished result to another place."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor

from molrec_dist.errors import InputError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.store import JobStore, refuse_if_running

_AT_ONCE = 4
# These two say that there is a result, so they are copied last.
_LAST = ("zarr.json", f"{layout.BOOKKEEPING}/spec.json")


def store_id_at(url: str) -> str | None:
    spec = JobStore(url).read_spec()
    return spec.id if spec else None


def refuse_another_result(out: str, store_id: str | None, *, overwrite: bool) -> None:
    is_taken = layout.check_destination(out, {}) == "molrec"
    if is_taken and not overwrite and (store_id is None or store_id_at(out) != store_id):
        raise InputError(f"{out} holds another result. Choose another --out, or --overwrite.")


def has_copy(out: str, store_id: str | None) -> bool:
    return store_id_at(out) == store_id and require_attrs(out)["state"] == "done"


def require_replaceable(out: str, original: str | None) -> None:
    """`original` is the result that is to be copied, if this machine has it."""
    layout.check_destination(out, {"result": original})
    refuse_if_running(JobStore(out))


def write_copy(out: str, names: Collection[str], read: Callable[[str], bytes]) -> None:
    """Replace the result at `out` with these files."""

    def copy(name: str) -> None:
        urls.write_bytes(urls.join(out, name), read(name))

    layout.claim(out)
    with layout.writing(out), ThreadPoolExecutor(_AT_ONCE) as pool:
        layout.clear(out)
        list(pool.map(copy, [name for name in names if name not in _LAST]))
        for name in _LAST:
            copy(name)


def copy_result(original: str, out: str) -> None:
    require_replaceable(out, original)
    fs, path = urls.filesystem(original)

    def read(name: str) -> bytes:
        return fs.cat_file(urls.join(path, name))

    write_copy(out, urls.list_files(original), read)
