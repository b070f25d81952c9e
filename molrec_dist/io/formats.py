"""Tell a file's format by its content: labs' files often have another's ending."""

import contextlib
import zipfile
from collections.abc import Iterator
from typing import IO, Literal

from molrec_dist.errors import InputError
from molrec_dist.jobs import urls

Format = Literal["npy", "npz", "matlab", "hdf5", "zarr", "folder", "spreadsheet", "text"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NOT_READ = {
    b"\x80\x02": "a Python pickle, which could run code",
    b"\x80\x03": "a Python pickle, which could run code",
    b"\x80\x04": "a Python pickle, which could run code",
    b"\x80\x05": "a Python pickle, which could run code",
    b"II*\x00": "an image",
    b"MM\x00*": "an image",
    b"\x89PNG": "an image",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}
_CONVERT = "Save the numbers as .npy, MATLAB, HDF5, Zarr, CSV or Excel."


@contextlib.contextmanager
def open_file(url: str) -> Iterator[IO[bytes]]:
    try:
        file = urls.open_for_reading(url)
    except OSError as error:
        cause = "does not exist" if isinstance(error, FileNotFoundError) else "cannot be read"
        raise InputError(f"{url} {cause}. Check the path and its permissions.") from None
    with file:
        yield file


@contextlib.contextmanager
def reading(url: str, what: str) -> Iterator[None]:
    """Report a library's failure to parse a file, whatever it raises, as a fault of the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{url} looks like {what} but cannot be read ({error}). "
            "It may be cut short or damaged: copy or save it again."
        ) from None


def detect_format(url: str) -> Format:
    fs, path = urls.filesystem(url)
    is_folder = fs.isdir(path)
    if (is_folder or url.startswith("http")) and urls.zarr_metadata(url):
        return "zarr"
    if is_folder:
        return "folder"
    with open_file(url) as file:
        head = file.read(4096)
        if head.startswith(b"PK\x03\x04"):
            with reading(url, "a zip archive"):
                return _zip_format(url, zipfile.ZipFile(file).namelist())
    if not head:
        raise InputError(f"{url} is empty. Check that it was saved or copied whole.")
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    # MATLAB 7.3 is HDF5 behind a header of 512 bytes.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return "hdf5"
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "matlab"
    if head.startswith(_OLD_EXCEL):
        return "spreadsheet"
    for signature, what in _NOT_READ.items():
        if head.startswith(signature):
            raise InputError(f"{url} is {what}. {_CONVERT}")
    return "text"


def _zip_format(url: str, names: list[str]) -> Format:
    if "content.xml" in names or any(name.startswith("xl/") for name in names):
        return "spreadsheet"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    raise InputError(f"{url} is a zip archive, but neither Excel nor .npz. Unpack it first.")
