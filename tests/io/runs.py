"""Reads in files and folders, as sequencers leave them."""

import gzip

from tests.io import naive_reads as naive

REFERENCE = naive.random_letters(300, seed=1)
ERRORS = naive.bursty_strands(40, 300).errors.values
READS = [naive.miscopy(REFERENCE, errors, seed) for seed, errors in enumerate(ERRORS)]


def fastq(*rows, header="r{}", quality="I"):
    return "".join(f"@{header.format(n)}\n{READS[n]}\n+\n{quality * 300}\n" for n in rows)


def unaligned_sam(*rows, tags=""):
    records = (f"r{n}\t4\t*\t0\t0\t*\t*\t0\t0\t{READS[n]}\t*{tags}\n" for n in rows)
    return "@HD\tVN:1.6\n" + "".join(records)


def lay_out(folder, files):
    """Write each file, gzipped if its name says so and its content is text."""
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = content.encode()
            content = gzip.compress(content, mtime=0) if name.endswith(".gz") else content
        path.write_bytes(content)
    return folder


def write_reference(folder):
    return lay_out(folder, {"ref.fa": f">ref\n{REFERENCE}\n"}) / "ref.fa"


# Rows 0 to 7, in natural order, among all that else lies in a run's folder.
MINKNOW = {
    "fastq_pass/barcode2/FAX_2.fastq.gz": fastq(0, 1),
    "fastq_pass/barcode2/FAX_10.fastq.gz": fastq(2),
    "fastq_pass/barcode2/FAX_11.fastq.gz": "",
    "fastq_pass/barcode2/._FAX_2.fastq.gz": b"\0\5\26\7",
    "fastq_pass/barcode10/FAX_0.fastq": fastq(3, 4, 5),
    "fastq_pass/barcode10/FAX_1.fastq.gz": b"",
    "fastq_pass/unclassified/FAX_0.fastq.gz": fastq(6, 7),
    "fastq_pass/.snapshot/FAX_0.fastq.gz": fastq(10),
    "fastq_fail/barcode2/FAX_0.fastq.gz": fastq(8),
    "bam_pass/barcode2/FAX_7.bam": b"the same reads again",
    "pod5/FAX_0.pod5": b"\x8bPOD",
    "sequencing_summary.txt": "read_id\tpasses_filtering\n",
    "lambda.fasta": f">lambda\n{REFERENCE}\n",
}
MINKNOW_CELLS = ["barcode2"] * 3 + ["barcode10"] * 3 + [""] * 2
