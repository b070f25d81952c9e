"""The paper's reaching experiment, from the M1 recording to FASTQ, by the command line alone."""

from benchmarks.measure import DATA, molrec

RECORDING = DATA / "reach" / "m1_stevenson_2011.mat"
# The ten best-tuned units above 20 spikes a second.
UNITS = "167,132,50,170,141,56,133,71,117,134"
MOVEMENT = ("--rate", 20, "--speed-range", 0.05, 0.4, "--duration", 260)


def make_templates(folder):
    out = folder / "templates.zarr"
    molrec("templates", "cosine", RECORDING, "--variable", "handVel", *MOVEMENT, "--out", out)
    return out


def simulate(folder, name, *options):
    """Writes NAME.zarr with the truth, NAME.fastq and NAME.fa. Returns those three paths."""
    truth, reads, reference = (folder / f"{name}.{end}" for end in ("zarr", "fastq", "fa"))
    source = (RECORDING, "--variable", "spikes", "--cells", UNITS, "--velocity", RECORDING)
    outputs = ("--out", truth, "--fastq", reads, "--reference", reference)
    molrec("simulate", "strands", *source, *MOVEMENT, *outputs, *options)
    return truth, reads, reference
