"""Which cell each read is given."""

import pytest

import molrec_dist as mr
from molrec_dist.errors import InputError
from molrec_dist.io.strands import ReadingOptions, request_strands
from molrec_dist.io.strands.cell_table import read_cell_table
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.plan import Resources
from tests.io.runs import ERRORS, fastq, lay_out, unaligned_sam, write_reference

KIT = "SQK-NBD114-24"


def headed(*headers):
    return "".join(fastq(row, header=header) for row, header in enumerate(headers))


@pytest.fixture
def read(tmp_path):
    def read(files, table=None, **options):
        if table is not None:
            options["cell_table"] = lay_out(tmp_path, {"cells.csv": table}) / "cells.csv"
        folder = lay_out(tmp_path / "run", files)
        return mr.read_strands(folder, reference=write_reference(tmp_path), **options)

    return read


CASES = {
    "MinKNOW's comment": (
        {"a.fq": headed("a ch=1 barcode=barcode07 barcode_alias=x", "b barcode=unclassified", "c")},
        {},
        ["barcode07", "", ""],
        "barcode= or BC tags",
    ),
    "Dorado's tags": (
        {
            "a.fq": headed(f"a\tRG:Z:run_model@v5_{KIT}_barcode01", "b\tRG:Z:run_model@v5"),
            "b.sam": unaligned_sam(2, tags=f"\tBC:Z:{KIT}_barcode02"),
        },
        {},
        ["barcode01", "", "barcode02"],
        "barcode= or BC tags",
    ),
    "umi_tools, under one barcode": (
        {"barcode01/a.fq": headed("x.1_ACGTAC_TTTTGG 1:N", "x.2_GGGTAC_TTTTGG/1", "x_3_TTTTGG")},
        {},
        ["ACGTAC", "GGGTAC", ""],
        "read names",
    ),
    "names, when asked": (
        {"a.fq": headed("x_neuron3_TTTTGG")},
        {"cell_from": "name"},
        ["neuron3"],
        "read names",
    ),
    "aliases that agree with barcodes": (
        {"pass/v1/a.fq": headed("a barcode=barcode01"), "pass/m1/a.fq": headed("b barcode=bc2")},
        {},
        ["m1", "v1"],
        "folder names",
    ),
    "any folders, with nothing else": (
        {"left/a.fq": fastq(0), "loose.fq": fastq(1), "right/a.fq": fastq(2)},
        {},
        ["left", "", "right"],
        "no cell for 1 of 3 reads",
    ),
    "tags across lanes": (
        {"lane1/a.fq": headed("a CB:Z:x", "b CB:Z:y"), "lane2/a.fq": headed("c CB:Z:x")},
        {},
        ["x", "y", "x"],
        "give --cell-from folder",
    ),
    "tags in one file, as ever": (
        {"a.fq": headed("a CB:Z:x barcode=barcode01", "b CB:Z:x barcode=barcode02")},
        {},
        ["x", "x"],
        "CB tags",
    ),
    "barcodes in files' names": (
        {
            f"{KIT}_barcode01.fq": fastq(0),
            "F_barcode02_9.fq": fastq(1),
            "unclassified.fq": fastq(2),
        },
        {},
        ["barcode02", "barcode01", ""],
        "file names",
    ),
    "a file a cell": (
        {"m1.fastq.gz": fastq(0), "v1.fq": fastq(1)},
        {"cell_from": "file"},
        ["m1", "v1"],
        "file names",
    ),
    "a run a cell": (
        {"m1/fastq_pass/a.fq": fastq(0), "v1/fastq_pass/a.fq": fastq(1)},
        {"cell_from": "folder"},
        ["m1", "v1"],
        "folder names",
    ),
    "files are no cells": ({"a.fq": fastq(0), "b.fq": fastq(1)}, {}, ["", ""], "no cell"),
    "none": ({"a.fq": headed("a CB:Z:x")}, {"cell_from": "none"}, [""], "Read 1"),
    "a table of names": (
        {"barcode01/a.fq": fastq(0, 1, 2)},
        {"table": "r2\t007\nr0\tNA\nr1\tcell one\n"},
        ["", "cell one", "007"],
        "by read names",
    ),
    "a sample sheet": (
        {f"barcode0{n}/a.fq": fastq(n) for n in (1, 2, 3)},
        {"table": "kit,alias,barcode\nk,m1,barcode01\nk,m1,NB03\n"},
        ["m1", "", "m1"],
        "by folder names",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_cells_are_found_and_their_source_is_told(read, case):
    files, options, cells, told = CASES[case]
    strands = read(files, **options)
    assert strands.cell.values.tolist() == cells
    assert told in " ".join(strands.notes)


CROSSED = headed("a_ACGT_TTTT barcode=barcode01", "b_CCCC_TTTT barcode=barcode01")
CROSSED += headed("c_ACGT_TTTT barcode=barcode02")
FAULTS = {
    "ambiguous.*--cell-from barcode or --cell-from name": ({"a.fq": CROSSED, "b.fq": fastq(3)}, {}),
    "barcode01 is in both": ({f"{r}/pass/barcode01/a.fq": fastq(0) for r in "ab"}, {}),
    "tag gives no read a cell": ({"a.fq": fastq(0)}, {"cell_from": "tag"}),
    "lists none of the reads: it has 'q'.*'r0'": ({"a.fq": fastq(0)}, {"table": "q,x\n"}),
    "row 3: 'r0' is given the cell 'y'": ({"a.fq": fastq(0)}, {"table": "r0,x\nr0,x\nr0,y\n"}),
    "3 columns": ({"a.fq": fastq(0)}, {"table": "r0,x,y\n"}),
    "one column": ({"a.fq": fastq(0)}, {"table": "r0\nr1\n"}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_doubts_and_faults_are_named(read, message):
    files, options = FAULTS[message]
    with pytest.raises(InputError, match=message):
        read(files, **options)


def test_one_file_that_was_read_before_cells_were_sought_in_it_is_still_read(read):
    strands = read({"a.fq": CROSSED})
    assert strands.cell.values.tolist() == [""] * 3
    assert "ambiguous" in strands.notes[-1]


def test_a_control_need_not_fit_the_options_about_cells(tmp_path):
    inputs = {"control": lay_out(tmp_path, {"a.fq": fastq(0)}) / "a.fq"}
    inputs = locate_inputs(inputs | {"reference": write_reference(tmp_path)})
    request = Request(ReadingOptions(cell_from="tag"), inputs, 0, Resources(1, 1), str(tmp_path))
    assert request_strands(request, "control").cell_names().tolist() == [""]


def test_error_calls_have_no_labels_to_take_cells_from():
    with pytest.raises(InputError, match="are for reads"):
        mr.read_strands(ERRORS, cell_from="folder")


@pytest.mark.parametrize(
    "saved",
    [
        "barcode,cell\nbarcode01,Zelle ä\nbarcode02,2\n".encode("utf-16"),
        "\ufeffPlate;;\r\n;;\r\nCell ID;notes;Barcode\r\nZelle ä;a, b; barcode01 \r\n2;;barcode02",
        '# by hand\n\n"barcode01"\t"Zelle ä"\n"barcode02"\t2\n\n'.encode("cp1252"),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, saved):
    table = read_cell_table(str(lay_out(tmp_path, {"t": saved}) / "t"))
    assert table.cells == {"barcode01": "Zelle ä", "barcode02": "2"}
