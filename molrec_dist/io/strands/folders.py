"""Find the files of reads in a list, a pattern, or a folder as a sequencer leaves it."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from molrec_dist.errors import InputError
from molrec_dist.io.strands.files import READ_FORMATS, detect_format
from molrec_dist.jobs import urls
from molrec_dist.jobs.filesets import FileFinder, FileSet, common_folder, matches, split_pattern
from molrec_dist.wording import plural

# Past this, it is surely a home folder or a whole disk.
MOST_FILES = 200_000
# MinKNOW and Dorado sort reads by their mean quality into folders such as fastq_pass.
QUALITY_FOLDER = re.compile(r"(?:(?:fastq|bam|fasta)_)?(pass|fail|skip)", re.IGNORECASE)

_ENDING = re.compile(r"\.(fastq|fq|fasta|fa|fna|sam|u?bam)(\.(?:gz|bgz|bz2|xz))?$", re.IGNORECASE)
_NOT_READS = "not named as reads are"
_KINDS = "Reads are in files that end in .fastq, .fq, .fasta, .fa, .sam or .bam, or those and .gz."

Details = dict[str, Any]


def find_reads(given: Sequence[str], others: Collection[str] = ()) -> FileSet | str:
    """The files of reads in natural order, less a job's `others`; or the one file or store given.

    A file that is named outright is told by its content, and one in a folder by its name.
    """
    search = _Search(others)
    try:
        found = {url: search.expand(url) for url in dict.fromkeys(given)}
        places = [place for each in found.values() for place in each]
        if len(places) == 1 and not is_folder_of_files(places[0]):
            is_outright = places[0] in found
            if is_outright or detect_format(places[0], may_be_empty=True) in ("npy", "zarr"):
                return places[0]
        for url in sorted(found, key=natural_key):
            for place in sorted(found[url], key=natural_key):
                search.add(place, url)
    except OSError as error:
        raise InputError(
            f"{error.filename or given[0]} cannot be read: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from None
    return search.finish(list(found))


# For an `Analysis` that takes reads.
READ_FILES: dict[str, FileFinder] = {"strands": find_reads}


def natural_key(text: str) -> tuple[list[list[str | int]], str]:
    """Puts reads_2 before reads_10, in any locale."""
    parts = [re.split(r"([0-9]{1,100})", part.lower()) for part in text.split("/")]
    return [[int(bit) if at % 2 else bit for at, bit in enumerate(part)] for part in parts], text


def stem(url: str) -> str:
    """A file's name, without an ending such as .fastq.gz."""
    return _ENDING.sub("", _name(url))


def is_named_as_reads(url: str) -> bool:
    return bool(_ENDING.search(url))


def is_folder_of_files(url: str) -> bool:
    """And so not a Zarr store."""
    fs, path = urls.filesystem(url)
    if url.endswith(".zarr") or fs.isfile(path) or not fs.isdir(path):
        return False
    return urls.zarr_metadata(url) is None


def _name(url: str) -> str:
    return url.rpartition("/")[2]


def _real(url: str) -> str:
    return os.path.realpath(url) if urls.is_local(url) else url


def _rank(url: str) -> tuple[int, bool]:
    """Of several forms of the same reads, the lowest is read: FASTQ needs no extra package."""
    ending = _ENDING.search(url.lower())
    kind = {"fastq": 0, "fq": 0, "bam": 1, "ubam": 1, "sam": 2}.get(ending[1], 3) if ending else 0
    return kind, not (ending and ending[2])


class _Search:
    def __init__(self, others: Collection[str]) -> None:
        self._others = {_real(url) for url in others}
        self._files: dict[str, Details] = {}
        # Which of the given paths led to each file.
        self._origins: dict[str, str] = {}
        self._left_out: dict[str, list[str]] = defaultdict(list)
        self._seen: set[str] = set()
        self._entries = 0

    def expand(self, url: str) -> list[str]:
        folder, pattern = split_pattern(url)
        if not pattern:
            return [url]
        if not (found := matches(folder, pattern)):
            raise InputError(f"Nothing matches {url}. Check the folder and the pattern.")
        self._count(len(found), url)
        return found

    def add(self, url: str, origin: str) -> None:
        if is_folder_of_files(url):
            found = _one_form_of_each(self._walk(url), self._left_out)
        else:
            found = {url: _details(url)} if self._is_reads(url) else {}
        for file, details in found.items():
            if (real := _real(file)) in self._others:
                continue
            if real not in self._seen:
                self._seen.add(real)
                self._files[file], self._origins[file] = details, origin
            elif file not in self._files:
                self._left_out["links to files that are read"].append(file)

    def _is_reads(self, url: str) -> bool:
        """A shell's `*` also brings summaries and reports."""
        if is_named_as_reads(url) or _real(url) in self._others:
            return True
        kind = detect_format(url, may_be_empty=True)
        if kind in ("npy", "zarr"):
            raise InputError(
                f"{url} is not reads, and only reads can come in several files. Give an array "
                "or a store of strands alone, and any templates after all the reads."
            )
        if kind not in READ_FORMATS:
            self._left_out["not reads"].append(url)
        return kind in READ_FORMATS

    def _walk(self, top: str) -> dict[str, Details]:
        found, waiting = {}, [top]
        while waiting:
            folder = waiting.pop()
            if (real := _real(folder)) in self._seen:
                continue
            self._seen.add(real)
            entries = _list(folder)
            self._count(len(entries), top)
            if entries.keys() & urls.ZARR_METADATA:
                continue
            has_passed = any(_quality(name) == "pass" for name in entries)
            for name in sorted(entries, key=natural_key, reverse=True):
                url, details = urls.join(folder, name), entries[name]
                if name.startswith(".") or name.endswith(".zarr") or name == "__MACOSX":
                    continue
                if details["type"] != "directory":
                    if is_named_as_reads(name):
                        found[url] = details if details["type"] == "file" else _details(url)
                    elif _real(url) not in self._others:
                        self._left_out[_NOT_READS].append(url)
                elif has_passed and _quality(name) in ("fail", "skip"):
                    self._left_out["failed reads; name the folder too to use them"].append(url)
                else:
                    waiting.append(url)
        return {url: found[url] for url in sorted(found, key=natural_key)}

    def _count(self, entries: int, url: str) -> None:
        self._entries += entries
        if self._entries > MOST_FILES:
            raise InputError(
                f"{url} holds over {MOST_FILES:,} files, the most that are searched for reads. "
                "Give the folder of one run, such as its fastq_pass."
            )

    def finish(self, given: list[str]) -> FileSet:
        # MinKNOW can write every read twice, into files whose names differ.
        runs = {url.partition("/fastq_pass/")[0] for url in self._files if "/fastq_pass/" in url}
        runs_failed = {u.partition("/fastq_fail/")[0] for u in self._files if "/fastq_fail/" in u}
        for url in list(self._files):
            twins = (("/bam_pass/", runs), ("/bam_fail/", runs_failed))
            if any(name in url and url.partition(name)[0] in each for name, each in twins):
                self._left_out["BAM copies of the FASTQ reads"].append(url)
                del self._files[url]
        top = common_folder([f"{split_pattern(url)[0]}/" for url in given])
        notes = [_describe(why, places, top) for why, places in self._left_out.items()]
        if not self._files:
            what = given[0] if len(given) == 1 else f"{given[0]}, with the other paths given,"
            raise InputError(
                " ".join([f"{what} holds no reads.", *(notes or ["It is empty."]), _KINDS])
                + " Give the folder that holds them."
            )
        files = sorted(self._files, key=natural_key)
        if failed := [url for url in files if "fail" in map(_quality, url.split("/")[-3:-1])]:
            notes.append(f"Using {plural(len(failed), 'file')} of reads that the sequencer failed.")
        used = dict.fromkeys(self._origins[url] for url in files)
        return FileSet(tuple(used), {url: self._files[url] for url in files}, tuple(notes))


def _quality(name: str) -> str:
    return found[1].lower() if (found := QUALITY_FOLDER.fullmatch(name)) else ""


def _describe(why: str, places: list[str], top: str) -> str:
    first = min(places, key=natural_key).removeprefix(f"{top}/")
    more = f" and {len(places) - 1:,} more" if places[1:] else ""
    return f"Left out {printable(first)}{more}: {why}."


def printable(path: str) -> str:
    """A file's name may hold bytes that are not UTF-8."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


def _list(folder: str) -> dict[str, Details]:
    fs, path = urls.filesystem(folder)
    entries = {}
    for details in fs.ls(path, detail=True):
        # An object store may list a marker for the folder itself.
        if (name := details["name"].rstrip("/")) != path.rstrip("/"):
            is_folder = details.get("islink") and os.path.isdir(name)
            entries[_name(name)] = details | {"type": "directory"} if is_folder else details
    return entries


def _details(url: str) -> Details:
    fs, path = urls.filesystem(url)
    try:
        details: Details = fs.info(path)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{url} does not exist. Check the path.") from None
    if details["type"] != "file":
        raise InputError(f"{url} is a pipe or device, not a file. Save it to a file first.")
    return details


def _one_form_of_each(
    found: dict[str, Details], left_out: dict[str, list[str]]
) -> dict[str, Details]:
    """People leave a.fastq beside a.fastq.gz or a.bam, and references beside their reads."""
    forms = defaultdict(list)
    has_scored_reads = any(_rank(url)[0] < _rank(".fa")[0] for url in found)
    for url in found:
        if has_scored_reads and _rank(url)[0] == _rank(".fa")[0]:
            left_out["FASTA among other reads is taken for a reference"].append(url)
        else:
            forms[_ENDING.sub("", url)].append(url)
    kept = {}
    for each in forms.values():
        best, *rest = sorted(each, key=lambda url: (not found[url]["size"], _rank(url)))
        kept[best] = found[best]
        if rest:
            left_out["another form of a file that is read"] += rest
    return kept
