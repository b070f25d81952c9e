import gzip
import shutil

import numpy as np
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.cli.main import run
from molrec_dist.errors import InputError
from tests.seeds import rng_of
from tests.timecourse.reactions import (
    REACTIONS,
    Reaction,
    error_calls,
    experiment,
    pulses,
    write_bases,
    write_fastq,
)

SIGNALS = {
    "rise": pulses(20),
    "pulse": pulses(20, 40),
    "fall": pulses(-1, 45),
    "steady": pulses(),
    "half": lambda times: 0.5 + 0 * times,
    "ramp": lambda times: times / 60,
}


def switches(result, name, end=""):
    return result[f"switch_time{end}"].sel(sample=name).dropna("switch").values / 60


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return experiment(
        tmp_path_factory.mktemp("reads"), rng_of(1), SIGNALS, 8000, Reaction(ratio=1.3)
    )


@pytest.fixture(scope="module")
def result(files):
    return mr.timecourse.decode(**files)


def test_switches_are_counted_and_timed(result):
    assert (result["status"] == 0).all()
    for name, true in {"rise": [20], "pulse": [20, 40], "fall": [45], "steady": []}.items():
        assert switches(result, name).tolist() == pytest.approx(true, abs=1.7)
        assert not result["is_graded"].sel(sample=name)
    assert result["switch_direction"].sel(sample=["rise", "fall"], switch=0).values.tolist() == [
        1,
        -1,
    ]
    signal = result["signal"].sel(sample="pulse").interp(time=[600, 1800, 3000])
    assert signal.values == pytest.approx([0, 1, 0], abs=0.05)
    assert (
        (result["signal_low"] <= result["signal"]) & (result["signal"] <= result["signal_high"])
    ).all()


def test_a_signal_between_the_controls_is_not_forced_into_switches(result):
    assert result["is_graded"].sel(sample=["half", "ramp"]).all()
    assert result["switches"].sel(sample="half") == 0
    assert np.abs(result["signal"].sel(sample="half") - 0.5).max() < 0.12
    assert np.abs(result["signal"].sel(sample="ramp") - result["time"] / 3600).mean() < 0.07
    assert switches(result, "ramp").tolist() == pytest.approx([30], abs=6)


def test_a_pulse_of_twice_the_resolution_is_found(files, result, tmp_path):
    width = float(result["resolution"].sel(sample="steady")) / 60
    reads = write_bases(rng_of(2), Reaction(ratio=1.3), pulses(30 - width, 30 + width), 8000)
    found = mr.timecourse.decode(**files | {"reads": write_fastq(tmp_path / "p.fq", *reads)})
    assert width < 6 and found["switches"] == 2


def test_intervals_cover_with_few_reads_and_the_controls_doubt(tmp_path):
    rng, scores, false = rng_of(3), [], 0
    for run_number in range(30):
        reaction = list(REACTIONS.values())[run_number % len(REACTIONS)]
        signals = {"rise": pulses(20), "steady": pulses()}
        found = mr.timecourse.decode(**experiment(tmp_path, rng, signals, 500, reaction))
        time, high = (switches(found, "rise", end)[0] for end in ("", "_high"))
        scores.append(1.645 * (time - 20) / (high - time))
        false += found["switches"].sel(sample="steady").item()
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4 and false <= 2


def test_smaller_controls_widen_the_interval(files, result, tmp_path):
    small = {}
    for name in ("low", "high"):
        small[name] = tmp_path / f"{name}.fq"
        small[name].write_text("".join(files[name].read_text().splitlines(True)[:1200]))
    few = mr.timecourse.decode(**files | small | {"reads": files["reads"][0]})
    widths = [
        np.ptp([switches(each, "rise", end) for end in ("_low", "_high")]) for each in (few, result)
    ]
    assert widths[0] > 2 * widths[1]


def test_reads_needed_is_what_it_takes(files, result):
    half_width = 60 * float((switches(result, "rise", "_high") - switches(result, "rise"))[0])
    controls = {name: files[name] for name in ("low", "high", "duration")}
    assert mr.timecourse.reads_needed(half_width, at=1200, **controls) == pytest.approx(
        8000, rel=0.6
    )
    with pytest.raises(InputError, match="The limit is about"):
        mr.timecourse.reads_needed(1, **controls)


def test_eight_epochs_are_read_from_faint_errors():
    rng, alternating = rng_of(4), pulses(*7.5 * np.arange(1, 8))
    bias = rng.normal(-0.25, 0.7, 1500)
    reads, low, high = (
        error_calls(rng, s, 1500, bias) for s in (alternating, pulses(), pulses(-1))
    )
    found = mr.timecourse.decode(reads, low=low, high=high, duration=480)
    assert switches(found, "sample").tolist() == pytest.approx(range(1, 8), abs=0.25)


def test_reads_that_reach_the_end_take_their_speed_from_the_polymerase():
    rng = rng_of(5)
    bias = rng.normal(-0.25, 0.7, 450)
    reads, low, high = (error_calls(rng, s, 800, bias) for s in (pulses(15), pulses(), pulses(-1)))
    inputs = {"low": low, "high": high, "duration": 3600}
    assumed = mr.timecourse.decode(reads, **inputs)
    assert "give --polymerase" in assumed.attrs["notes"][-1]
    assert switches(assumed, "sample").tolist() == pytest.approx([30], abs=3)
    step = 3600 / 1035
    known = {
        "step_scale": step,
        "pause_probability": 0.005,
        "pause_duration": 31 * step,
        "strand_speed_sd": 0.1,
    }
    found = mr.timecourse.decode(reads, polymerase=known, **inputs)
    assert switches(found, "sample").tolist() == pytest.approx([15], abs=1.5)


def test_controls_that_do_not_differ_are_refused(files):
    for high in (files["low"], files["reads"][3]):
        with pytest.raises(InputError, match="controls do not differ"):
            mr.timecourse.decode(**files | {"high": high})


def test_unusable_samples_get_a_status_and_advice(files, tmp_path):
    rng = rng_of(6)
    bases, lengths = write_bases(rng, Reaction(), pulses(20), 2000)
    reads = [
        write_fastq(tmp_path / "a_genome.fq", rng.integers(4, size=bases.shape), lengths),
        write_fastq(tmp_path / "b_trimmed.fq", bases, np.minimum(lengths, 8)),
        write_fastq(tmp_path / "c_few.fq", bases[:2], lengths[:2]),
    ]
    found = mr.timecourse.decode(**files | {"reads": reads})
    assert found["status"].values.tolist() == [2, 2, 1] and found["signal"].isnull().all()
    assert "like neither control" in " ".join(found.attrs["findings"])


def test_samples_are_tags_or_folders_or_files(files, tmp_path):
    rng, tagged = rng_of(7), tmp_path / "tagged.fq"
    for comment, minute in ((b" CB:Z:early", 10), (b"", 30), (b" CB:Z:=late", 45)):
        write_fastq(tagged, *write_bases(rng, Reaction(ratio=1.3), pulses(minute), 1000), comment)
    found = mr.timecourse.decode(**files | {"reads": tagged})
    assert [switches(found, name)[0] for name in ("early", "=late")] == pytest.approx(
        [10, 45], abs=4
    )
    assert found.sizes["sample"] == 2 and "reads have no sample" in found.attrs["notes"][0]
    for name in ("barcode01", "barcode02"):
        (tmp_path / "pass" / name).mkdir(parents=True)
        shutil.copy(tagged, tmp_path / "pass" / name)
    with pytest.raises(InputError, match="ambiguous"):
        mr.timecourse.decode(**files | {"reads": tmp_path / "pass"})
    for name in ("one", "two"):
        (tmp_path / "run" / name).mkdir(parents=True)
        shutil.copy(files["reads"][3], tmp_path / "run" / name / "reads.fastq")
    found = mr.timecourse.decode(**files | {"reads": tmp_path / "run"})
    assert found["sample"].values.tolist() == ["one", "two"]
    found = mr.timecourse.decode(**files | {"reads": [files["low"], files["high"]]})
    assert found["signal"].mean("time").to_series().round().to_dict() == {"high": 1, "low": 0}


def test_the_job_is_the_function(session, files, result, tmp_path):
    some = files | {"reads": files["reads"][:3]}
    found = (job := session.timecourse(**some, out=tmp_path / "r.zarr", shard_size=2)).result()
    xr.testing.assert_equal(found, result.sel(sample=found["sample"].values.tolist()))
    with open(mr.report.write_report(job.url)) as page:
        assert "resolution (s)" in page.read()
    with open(mr.export(job.url, variables=["switch_time", "switch_time_low"])) as table:
        assert table.readline().startswith("sample,switch,")


def test_templated_reads_by_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in (
        "simulate timecourse --out . --error-rates 0.01 0.1 --length 300 --speed-sd 0.1 "
        "--reads 200 --switches 900,2700 --seed 1",
        "timecourse sample.fastq.gz --low low.fastq.gz --high high.fastq.gz --duration 3600 "
        "--reference reference.fa --workers 1 --out r.zarr",
    ):
        with pytest.raises(SystemExit, match="0"):
            run(command.split())
    assert "'sample' rises at" in capsys.readouterr().err
    assert switches(mr.open("r.zarr"), "sample").tolist() == pytest.approx([15, 45], abs=2)


def test_real_reads(shared_data, tmp_path):
    paths = {name: shared_data / "recorder" / f"{name}.fastq.gz" for name in ("low", "high")}
    sample = shared_data / "recorder" / "switch_at_20_min.fastq.gz"
    found = mr.timecourse.decode(sample, **paths, duration=3600)
    (low,), (high,) = (switches(found, "switch_at_20_min", end) for end in ("_low", "_high"))
    assert low < 20 < high < low + 15
    for name, path in paths.items():
        lines = gzip.decompress(path.read_bytes()).splitlines(True)
        (tmp_path / f"{name}.fq").write_bytes(b"".join(lines[:2000]))
        (tmp_path / f"held_{name}.fq").write_bytes(b"".join(lines[2000:]))
    halves = {name: tmp_path / f"{name}.fq" for name in paths}
    held = mr.timecourse.decode(str(tmp_path / "held_*.fq"), **halves, duration=3600)
    assert held["switches"].values.tolist() == [0, 0]
