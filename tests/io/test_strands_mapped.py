import re

import fsspec
import numpy as np
import pysam
import pytest

from molrec_dist.errors import InputError
from molrec_dist.io.strands import open_strands, read_strands
from tests.io import naive_reads as naive

REFERENCE = naive.random_letters(400, seed=1)
ERRORS = naive.bursty_strands(1, 400).errors.values[0]
READ = naive.miscopy(REFERENCE, ERRORS)
HEADER = "@SQ\tSN:ref\tLN:400\n@SQ\tSN:host\tLN:9000\n"


def record(name, flag=0, cigar="400M", letters=READ, *tags, position=1, contig="ref", quality="*"):
    fields = [name, flag, contig, position, 60, cigar, "*", 0, 0, letters, quality, *tags]
    return "\t".join(map(str, fields)) + "\n"


@pytest.fixture
def reference(tmp_path):
    (tmp_path / "ref.fa").write_text(f">ref\n{REFERENCE}\n")
    return tmp_path / "ref.fa"


@pytest.fixture(params=["sam", "bam"])
def save(request, tmp_path):
    def save(*lines):
        (tmp_path / "sam").write_text("".join(lines))
        if request.param == "bam":
            pysam.view("-b", "-o", str(tmp_path / "bam"), str(tmp_path / "sam"), catch_stdout=False)
        return tmp_path / request.param

    return save


def test_primary_records_are_realigned_and_the_rest_counted(save, reference):
    same = "".join("=" if a == b else a for a, b in zip(READ, REFERENCE, strict=True))
    path = save(
        HEADER,
        record("reverse", 16, "400M", READ, "CB:Z:c1"),
        record("clipped", 0, "5H100S250M50S", position=101),
        record("false indels", 0, "90M3I9M3D298M").replace(" ", "_"),
        record("pair", 65, letters=same),
        record("pair", 129, quality="#" + "I" * 399),
        *(record("left", flag) for flag in (4, 256, 512, 1024, 2048)),
        record("left", letters="*"),
        record("left", contig="host"),
    )
    strands = read_strands(path, reference=reference)
    expected = np.tile(ERRORS, (5, 1))
    expected[4, 0] = -1
    np.testing.assert_array_equal(strands.errors, expected)
    assert strands.strand.values.tolist()[2:] == ["false_indels", "pair/1", "pair/2"]
    assert strands.cell.values.tolist() == ["c1", "", "", "", ""]
    assert strands.reverse.values.tolist() == [True, False, False, False, False]
    reasons = ["unmapped", "secondary", "failed quality control", "duplicate", "supplementary"]
    reasons += ["no sequence", "mapped to another sequence"]
    assert strands.skipped == dict.fromkeys(reasons, 1)


def test_unaligned_records_are_reads(save, reference):
    unmapped = record("r", 4, "*", naive.turn(READ), position=0, contig="*")
    strands = read_strands(save("@HD\tVN:1.6\n", unmapped), reference=reference)
    np.testing.assert_array_equal(strands.errors[0], ERRORS)
    assert strands.reverse[0]


def test_with_no_reference_the_mappers_calls_are_used(save, tmp_path):
    path = save(
        HEADER,
        record("md", 0, "1S3M1I1P2D2M2N2M", "AAAAAAANA", "MD:Z:1C1^GG0T3", position=2),
        record("x", 0, "2=1X1D2=", "AAAAA", position=2, quality="I#III"),
        record("neither"),
    )
    strands = read_strands(path)
    assert strands.errors.values[:, :13].tolist() == [
        [-1, 0, 1, 0, -1, -1, 1, 0, -1, -1, -1, 0, -1],
        [-1, 0, -1, 1, -1, 0, 0, -1, -1, -1, -1, -1, -1],
    ]
    assert strands.skipped == {"no reference, MD tag or =/X CIGAR": 1}
    with pytest.raises(InputError, match=r"no usable reads.*Give --reference"):
        open_strands(save(HEADER, record("neither")), staging=tmp_path)
    with pytest.raises(InputError, match="limit of 2,000,000"):
        read_strands(save("@SQ\tSN:ref\tLN:2147483647\n", record("r", cigar="400=")))
    with pytest.raises(InputError, match="MD tag does not fit"):
        read_strands(save(HEADER, record("r", 0, "400M", READ, "MD:Z:10")))


def test_a_wrong_reference_is_told_by_the_header_or_the_reads(save, reference):
    path = save(HEADER, record("r"))
    for length, message in [(399, "mapped to 'ref' of 400"), (400, "none of the 1 read tried")]:
        reference.write_text(f">ref\n{naive.random_letters(length, seed=2)}\n")
        with pytest.raises(InputError, match=f"wrong reference.*{message}"):
            read_strands(path, reference=reference)


def test_truncation_and_damage_get_one_message(save, reference, capfd):
    path = save(HEADER, *(record(f"r{n}", quality="I" * 400) for n in range(200)))
    whole = path.read_bytes()
    for content in (whole[:-40], whole[:-500], whole[:-100] + whole[-28:]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="truncated or damaged"):
            read_strands(path, reference=reference)
    assert capfd.readouterr().err == ""


def test_a_url_is_read(save, reference):
    memory = fsspec.filesystem("memory")
    memory.pipe_file("/mapped-reads", save(HEADER, record("r")).read_bytes())
    strands = read_strands("memory://mapped-reads", reference=reference)
    memory.rm_file("/mapped-reads")
    np.testing.assert_array_equal(strands.errors[0], ERRORS)


def test_real_long_reads_land_where_their_mapper_put_them(shared_data):
    path = shared_data / "reads" / "pacbio.bam"
    strands = read_strands(path, reference=path.with_name("reference.fasta"))
    assert strands.skipped == {"unmapped": 1}
    with pysam.AlignmentFile(path) as file:
        mapped = [segment for segment in file if not segment.is_unmapped]
    assert strands.reverse.values.tolist() == [segment.is_reverse for segment in mapped]
    for calls, segment in zip(strands.errors.values, mapped, strict=True):
        assert (calls[segment.get_reference_positions()] >= 0).mean() > 0.75


def test_every_corner_case_of_sam_is_read_or_counted(shared_data, tmp_path):
    paths = sorted((shared_data / "reads" / "sam_valid").glob("*.sam"))
    assert paths
    for path in paths:
        lines = path.read_text().splitlines()
        records = [line.split("\t") for line in lines if not line.startswith("@")]
        references = [None]
        contig = re.search(r"SN:(\S+)\tLN:(\d+)", lines[0])
        name, length = (contig[1], int(contig[2])) if contig else ("ref", 100)
        if length <= 2_000_000:
            start = max(0, int(records[0][3]) - 1)
            letters = ("G" * start + records[0][9]).ljust(length, "G")
            references.append(tmp_path / "made-up.fa")
            references[1].write_text(f">{name}\n{letters}\n")
        for reference in references:
            strands = read_strands(path, reference=reference)
            assert strands.sizes["strand"] + sum(strands.skipped.values()) == len(records)
