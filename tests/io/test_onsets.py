"""Whatever a file records of an event, what is read is when it began."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import molrec_dist as mr
from molrec_dist.io.events import EventOptions, read_events
from molrec_dist.io.events.lines import crossings

ONSETS = [10, 20, 30, 40, 50]
ENDS = [onset + 2 for onset in ONSETS]
TIME = np.arange(600) / 10
IS_ON = (TIME >= 10) & (TIME % 10 < 1.95)
CHANGES = [(0, 0), *((onset + 2 * off, 1 - off) for onset in ONSETS for off in (0, 1))]
VOLTS = 5 * IS_ON + np.random.default_rng(0).normal(0, 0.05, 600)


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def rows(header, form, items):
    return header + "\n" + "".join(form.format(*item) + "\n" for item in items)


@pytest.fixture
def read(tmp_path):
    def read(source, frame_times=TIME, **options):
        if isinstance(source, str):
            (tmp_path / "e.csv").write_text(source)
            source = tmp_path / "e.csv"
        checked = EventOptions.checked(**options)
        times, read.note = read_events(source, checked, rate=10, frame_times=frame_times)
        return times.round(6).tolist()

    return read


SCORED = [(time, "START" if level else "STOP") for time, level in CHANGES[1:]]
LAYOUTS = {
    "voltages": (
        csv(**{"Time(ms)": TIME * 1000, " Input 0": TIME % 1, " Input 1": VOLTS}),
        "Input 1",
    ),
    "one voltage": (csv(time=TIME, ttl=VOLTS - 70), None),
    "no header": (csv(a=TIME, b=VOLTS).partition("\n")[2], None),
    "dropped samples": (csv(time=np.delete(TIME, [7, 8]), cue=np.delete(IS_ON, [7, 8]) * 1), None),
    "true and false": (csv(time=TIME, x=np.sin(TIME), freezing=IS_ON), "freezing"),
    "marks among blanks": (csv(time=TIME, cue=np.where(IS_ON, 1, np.nan)), None),
    "a column with no times": (csv(tone=IS_ON * 1), None),
    "columns with no times": (csv(tone=IS_ON * 1, lick=TIME * 10 % 2), "tone"),
    "changes": (rows("time,tone", "{},{}", CHANGES), None),
    "changes of volts": (
        rows("time,input", "{},{}", [(t, 3.3 * v + t / 999) for t, v in CHANGES]),
        None,
    ),
    "channels": (
        rows("Time (s), Channel Name, Value", "{}, GPIO-1, {}", CHANGES) + "0, LED, 0.5\n",
        "GPIO-1",
    ),
    "noisy channels": (
        rows(
            "Time (s),Channel,Value\n0,7,9",
            "{},2,{}",
            [(t + late, 48000 * v + 900 + 90 * late) for t, v in CHANGES for late in (0, 0.3, 1)],
        ),
        "2",
    ),
    "named values": (rows("time,name,value", "{},tone,{}", CHANGES) + "3,drop,5\n", "tone"),
    "states": (csv(time=TIME, x=np.sin(TIME), zone=np.where(IS_ON, "center", "edge")), "center"),
    "coded states": (csv(time=TIME, state=np.where(IS_ON, 2, TIME // 5 % 2)), "2"),
    "BORIS under its settings": (
        "Observation id,a,,\n,,,\nTime offset (s),0.0,,\n,,,\n"
        + rows("Time,FPS,Behavior,Status", "{},30.0,groom,{}", SCORED),
        "groom",
    ),
    "BORIS tabular": (
        rows(
            "Observation id,Observation type,Time offset (s),Media duration (s),FPS,Subject,"
            "Behavior,Behavioral category,Behavior type,Time,Image index,Comment",
            "a,Media file(s),0,60.0,30.0,m1,groom,,{1},{0},NA,",
            SCORED,
        ),
        None,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_onsets_and_ends(read, layout):
    text, event = LAYOUTS[layout]
    assert read(text, event=event) == ONSETS
    assert "Read 5 events" in read.note
    assert "at 10, 20, 30, 40, 50 s" in read.note
    assert read(text, event=event, event_edge="falling") == ENDS


def test_boris_aggregated(read):
    header = "Subject,Behavior,Behavior type,Start (s),Stop (s),Duration (s),Image index start"
    text = rows(header, "m1,groom,STATE,{},{},2,NA", zip(ONSETS, ENDS, strict=True))
    text += "m2,groom,STATE,55,57,2,NA\nm2,jump,POINT,58,58,NA,NA\n"
    assert read(text, event="jump") == [58]
    assert read(text, event="groom") == [*ONSETS, 55]
    assert "all 2 subjects" in read.note
    assert read(text, event="m1/groom") == ONSETS
    assert read(text, event="m1/groom", event_column="Stop (s)") == ENDS
    with pytest.raises(mr.InputError, match=r"--event: groom \(6\), jump \(1\)"):
        read(text)


def test_several_lines_ask_which(read):
    changes = [(t + late, *on) for t in ONSETS for late, *on in [(0, 1, 0), (1, 1, 1), (2, 0, 0)]]
    text = rows("Time(s),Tone,Lick\n0,0,0", "{},{},{}", changes)
    with pytest.raises(mr.InputError, match=r"--event: Tone \(5\), Lick \(5\)"):
        read(text)
    assert read(text, event="Tone") == ONSETS


def test_lists_of_events_are_not_taken_for_lines(read):
    assert read(csv(time=ONSETS, correct=[1, 1, 0, 1, 1])) == ONSETS
    assert read(csv(time=ONSETS, correct=[1, 1, 0, 1, 1]), event="correct") == [10, 20, 40, 50]
    assert read(csv(time=ONSETS, tone=[1, 1, 0, 1, 0], puff=[0, 0, 1, 0, 1]), event="tone") == [
        10,
        20,
        40,
    ]
    assert read(csv(time=ONSETS, event="reward", value=[2, 4, 2, 4, 2])) == ONSETS
    blocks = csv(time=np.arange(60) * 5, condition=np.repeat(["a", "b"], 30))
    assert len(read(blocks, event="b")) == 30
    assert len(read(csv(onset=TIME, stimulus=np.where(IS_ON, "a", "b")), event="a")) == 100
    shuffled = np.random.default_rng(0).permutation(TIME)
    assert read(shuffled) == shuffled.tolist()


def test_samples_on_an_uneven_or_slow_clock(read):
    time = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.19, 600)).round(6)
    assert read(csv(time=time, cue=IS_ON * 1)) == time[100::100].tolist()
    states = np.where(IS_ON, "in", "out")
    assert read(csv(time=time, state=states), event="in") == time[100::100].tolist()
    assert read(csv(time=TIME * 20, state=states), event="in") == [20 * each for each in ONSETS]
    assert read(csv(time=TIME[96:104], ttl=VOLTS[96:104])) == [10]
    assert read("time,a,comment\n0,0,\n10,1,loud\n12,1,\n14,0,\n16,0,\n") == [10]


def test_a_line_that_begins_high_has_no_onset_there(read):
    is_on = IS_ON | (TIME < 1)
    assert read(csv(time=TIME + 5, cue=is_on * 1)) == [onset + 5 for onset in ONSETS]
    assert "begins high" in read.note
    assert read(csv(time=TIME, state=np.where(is_on, "in", "out")), event="in") == ONSETS
    assert read(rows("time,channel,value\n0,a,1", "{},a,{}", [(1, 0), *CHANGES[1:]])) == ONSETS


def test_lines_in_arrays(read, tmp_path):
    assert read(IS_ON) == read(VOLTS) == read(np.repeat(VOLTS, 3), event_rate=30) == ONSETS
    np.save(tmp_path / "e.npy", IS_ON[:, np.newaxis].astype(np.uint8))
    savemat(tmp_path / "e.mat", {"ttl": VOLTS[::2], "time_ms": TIME[::2] * 1000})
    with h5py.File(tmp_path / "e.h5", "w") as file:
        file["daq/ttl"] = (VOLTS * 1000).astype(np.int16)
    for name in ("e.npy", "e.mat", "e.h5"):
        assert read(tmp_path / name) == ONSETS
    with pytest.raises(mr.InputError, match=r"1,800 samples .* 600 frames.*--event-rate"):
        read(np.repeat(VOLTS, 3))


@pytest.mark.parametrize("seed", range(25))
def test_noisy_lines_of_any_voltage(read, seed):
    random = np.random.default_rng(seed)
    starts = np.sort(random.choice(np.arange(100, 19900, 100), random.integers(1, 60), False))
    line = np.zeros(20000)
    line[starts[:, np.newaxis] + np.arange(random.integers(1, 80))] = 1
    line += random.normal(0, random.uniform(0, 0.07), len(line))
    volts = random.uniform(-100, 100) + 10 ** random.uniform(-3, 4) * line
    assert read(volts, event_rate=1) == starts.tolist()
    assert read(-volts, event_rate=1, event_edge="falling") == starts.tolist()


def test_crossings_against_a_loop():
    values = np.random.default_rng(1).random(3000)
    expected, is_armed, first = [], False, None
    for at, value in enumerate(values):
        if value < 0.3:
            is_armed, first = True, None
        first = at if first is None and value >= 0.5 else first
        if is_armed and value >= 0.7:
            expected.append(first)
            is_armed = False
    assert crossings(values, 0.3, 0.5, 0.7).tolist() == expected


def test_a_slow_noisy_edge_is_one_onset(read):
    line = np.convolve(np.repeat(IS_ON, 100), np.ones(200) / 200, "same")
    line += np.random.default_rng(2).normal(0, 0.03, len(line))
    assert read(line, event_rate=1000) == pytest.approx(ONSETS, abs=0.03)
    assert read(line, event_rate=1000, event_threshold=0.5) == pytest.approx(ONSETS, abs=0.03)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (np.where(TIME == 10.5, 90, VOLTS), "several heights"),
        (VOLTS * np.where(TIME > 35, 0.4, 1), "several heights"),
        (np.random.default_rng(3).normal(0, 0.1, 600), "two levels"),
    ],
)
def test_doubtful_lines_ask_for_a_threshold(read, line, message):
    with pytest.raises(mr.InputError, match=f"{message}.*--event-threshold"):
        read(csv(time=TIME, ttl=line))
    if line.max() > 1:
        assert read(csv(time=TIME, ttl=line), event_threshold=1) == ONSETS


def test_frames_are_converted_when_the_user_says_so(read):
    frames = np.array(ONSETS) * 10
    for source in (frames, csv(onset_frame=frames), csv(time=0.5, frame=frames, event="cue")):
        assert read(source, event_unit="frames") == ONSETS
    assert read(frames + 1, event_unit="frames", event_first_frame=1) == ONSETS
    assert read(frames * 3, event_unit="frames", event_rate=30) == ONSETS
    assert read(frames * 100, event_unit="ms") == ONSETS
    assert read(frames, TIME + 100 * (TIME > 25), event_unit="frames") == [10, 20, 130, 140, 150]
    tracked = csv(frame=np.arange(600), x=np.sin(TIME) + 2, zone=np.where(IS_ON, "in", "out"))
    assert read(tracked, event="in", event_unit="frames") == ONSETS
    with pytest.raises(mr.InputError, match="--event-unit frames"):
        read(tracked, event="in")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event_unit": "frames"}, "whole numbers"),
        ({"event_first_frame": 1}, "--event-unit frames"),
        ({"event_rate": 5}, "times of its own"),
        ({"event_edge": "falling"}, "no edges"),
        ({"event_threshold": 1}, "no trigger line"),
        ({"event_column": "x"}, "1 time, 2 event"),
    ],
)
def test_options_that_do_not_fit_are_refused(read, options, message):
    with pytest.raises(mr.InputError, match=message):
        read("time,event\n2.5,cue\n10,cue\n", **options)


def test_faults_and_comments_among_the_rows(read):
    with pytest.raises(mr.InputError, match=r"row 2.*--event-header-row"):
        read("time,event\nabout 10,tone\n20,tone\n30,tone\n40,tone\n", event="tone")
    assert read("time(ms) event\n1000 A\n# door opened\n11000 A\n21000 A\n") == [1, 11, 21]
    assert read("time,event\nms,\n1000,A\n11000,A\n") == [1, 11]
    with pytest.raises(mr.InputError, match="`time` holds text"):
        read(rows("time,tone", "{} s,{}", CHANGES))
    assert read(rows("time,tone", "{},{}", CHANGES).replace("10,", ",")) == ONSETS[1:]
    assert "1 row with no time" in read.note
    text = "5,6,7\nwhen,x,what\n1.5,3,A\n2.5,9,A\n4.5,1,B\n"
    assert read(text, event="A", event_header_row=2, event_column="when") == [1.5, 2.5]


def test_a_report_takes_the_same_options(tmp_path):
    traces = np.random.default_rng(0).normal(9, 1, (2, 600))
    with mr.connect(workers=1) as session:
        session.traces(traces, out=tmp_path / "t.zarr", steps="okada", rate=10).result()
    mr.report.write_report(tmp_path / "t.zarr", events=[101, 201], event_unit="frames")
    assert "at 10.1, 20.1 s" in (tmp_path / "t.html").read_text()


@pytest.mark.parametrize(
    ("header", "on", "off"),
    [
        ("time,event,action\n", "on", "off"),
        ("time,event,phase\n", "onset", "offset"),
        ("time,Behavior,Status\n", "begin", "end"),
        ("time,channel,edge\n", "rise", "fall"),
        ("time,channel,value\n", "HIGH", "LOW"),
        ("time,channel,data\n", 1, 0),
        ("time,DigitalIOName,DigitalIOState\n", True, False),
        ("", 1, 0),
    ],
)
def test_ends_are_no_onsets_however_they_are_spelt(read, header, on, off):
    log = "".join(f"{time},a,{on if level else off}\n" for time, level in CHANGES[1:])
    assert read(header + log, event="a") == ONSETS


def test_what_describes_each_trial_is_no_line(read):
    assert read(csv(time=[0, *ONSETS], rewarded=[0, 1, 1, 0, 1, 0])) == [0, *ONSETS]
    assert read(csv(time=ONSETS, port=list("LRLRL"), value=[2, 4, 4, 2, 2]), event="L") == [
        *ONSETS[::2]
    ]
    laser = csv(time=ONSETS, event="tone", laser=["on", "off", "on", "off", "on"])
    assert read(laser, event="tone") == ONSETS
    times, random = np.arange(1, 51, 0.5), np.random.default_rng(0)
    for values in (random.choice([0, 45, 90, 135], 100), random.choice([4000, 8000], 100), 0.2):
        assert read(csv(time=times, setting=values)) == times.tolist()


def test_a_matrix_of_times_and_volts(read, tmp_path):
    both = np.column_stack([TIME, VOLTS])
    savemat(tmp_path / "line.mat", {"data": both, "fs": 10.0})
    assert read(both) == read(both.T) == read(tmp_path / "line.mat") == ONSETS
    assert read(both * [1000, 1], event_unit="ms") == ONSETS
    savemat(tmp_path / "trials.mat", {"trials": np.c_[ONSETS, ENDS], "count": 5})
    for other in (tmp_path / "trials.mat", np.c_[TIME, TIME + 1], both[:, ::-1]):
        with pytest.raises(mr.InputError, match="no vector"):
            read(other)


def test_a_line_in_nwb(read, tmp_path):
    path = tmp_path / "session.nwb"
    with h5py.File(path, "w") as file:
        file.attrs.update(nwb_version="2.7.0", neurodata_type="NWBFile")
        file["acquisition/ttl/data"] = (1000 * VOLTS[50:]).astype(np.int16)
        file["acquisition/ttl/data"].attrs["conversion"] = 0.001
        file["acquisition/ttl/starting_time"] = 5.0
        file["acquisition/ttl/starting_time"].attrs["rate"] = 10.0
        file["stimulus/presentation/cue/data"] = IS_ON
        file["stimulus/presentation/cue/timestamps"] = TIME
        file["acquisition/both/data"] = np.c_[VOLTS, VOLTS]
    assert read(path, event="ttl", event_threshold=2) == read(path, event="cue") == ONSETS
    with pytest.raises(mr.InputError, match="one channel"):
        read(path, event="both")
