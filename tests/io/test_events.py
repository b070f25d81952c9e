import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist.io.events import read_event_times, trial_frames


@pytest.mark.parametrize(
    ("content", "event"),
    [
        ("event,time\nlick,1\ncue,2.5\ncue,10\n", "cue"),
        (
            "Onset (ms);Offset (ms);Stimulus\n1000;1100;lick\n2500;2600;Cue\n10000;10100;Cue\n",
            "cue",
        ),
        (",time,code\n0,2.5,7\n1,3,1\n2,10,7\n", "7"),
        ("lick,cue\n1,2.5\n2,10\n3,\n", "cue"),
        ("2.5\n10\n", None),
        ("2.5,10\n", None),
        ("time\n2.5\n2.5\n10\n", None),
        ("time\n00:00:02.5\n00:00:10\n", None),
        ("trial,stim_onset,stim_offset\n1,2.5,3\n2,10,12\n", None),
        ("onset,duration,trial_type,response_time\n2.5,2,cue,0.4\n10,2,cue,0.5\n", None),
        ("trial_start,event,time\n1,cue,2.5\n4,lick,5\n8,cue,10\n", "cue"),
        ("trial_start,cue_time,reward_time\n1,2.5,4\n8,10,12\n", "cue_time"),
        ("cue,reward_time\n2.5,4\n10,12\n", "cue"),
        ("lick_onset,cue_time\n1,2.5\n8,10\n", "cue_time"),
        ("mouse,time,behavior\nm1,2.5,cue\nm1,4,lick\nm2,10,cue\n", "cue"),
        ("filename,time,event\na.tif,2.5,cue\na.tif,4,lick\nb.tif,10,cue\n", "cue"),
        ("time,state\n2.5,1\n3,0\n10,1\n12,0\n", None),
        ("Time,Behavior,Status\n2.5,cue,START\n3,cue,STOP\n10,cue,START\n12,cue,STOP\n", "cue"),
        ("time;event;state\n2,5;cue;on\n3,5;cue;off\n10,0;cue;on\n12,5;cue;off\n", "cue"),
        ("time,event,state\ns,,\n2.5,cue,on\n3,cue,off\n10,cue,on\n12,cue,off\n", "cue"),
        ("time,correct\n2.5,1\n10,0\n", None),
        pytest.param(
            "time,cue\n" + "".join(f"{n / 4},{int(n % 30 in (10, 11))}\n" for n in range(60)),
            None,
            id="a digital line",
        ),
    ],
)
def test_event_tables(tmp_path, content, event):
    (tmp_path / "e.csv").write_text(content)
    assert read_event_times(tmp_path / "e.csv", event)[0].tolist() == [2.5, 10]


def test_doubtful_events(tmp_path):
    (tmp_path / "e.csv").write_text("event,time\nlick,1\ncue,2.5\ncue,10\n")
    with pytest.raises(mr.InputError, match=r"--event: lick \(1\), cue \(2\)"):
        read_event_times(tmp_path / "e.csv")
    (tmp_path / "e.csv").write_text("event,time\nCue,1\ncue,2.5\ncue,10\n")
    with pytest.raises(mr.InputError, match="'Cue' and 'cue'"):
        read_event_times(tmp_path / "e.csv", "cue")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cue,reward_time\n2.5,4\n10,12\n", r"--event: cue \(2\), reward_time"),
        ("mouse,time,what\nm1,2.5,cue\nm1,4,lick\n", r"--event: cue \(1\), lick"),
        ("onset_frame\n25\n100\n", "`onset_frame` counts frames"),
    ],
)
def test_tables_that_leave_a_doubt(tmp_path, content, message):
    (tmp_path / "e.csv").write_text(content)
    with pytest.raises(mr.InputError, match=message):
        read_event_times(tmp_path / "e.csv")


def test_events_in_memory():
    table = pd.DataFrame({"onset": [2.5, 4, 10], "duration": 2.0, "kind": ["cue", "lick", "cue"]})
    times, note = read_event_times(table, "cue")
    assert times.tolist() == [2.5, 10]
    assert "timed by `onset`" in note
    assert read_event_times(table[["onset", "duration"]])[0].tolist() == [2.5, 4, 10]
    with pytest.raises(mr.InputError, match="the starts alone"):
        read_event_times([[1, 2], [5, 6], [8, 9]])
    with pytest.raises(mr.InputError, match="a flag for each frame"):
        read_event_times(np.arange(100) % 10 == 0)


def test_events_find_their_frames_across_a_gap():
    stamps = np.r_[0:10, 100:110] + 0.0
    starts, _ = trial_frames([3, 104, 112], rate=1, window=(-1, 2), frame_times=stamps)
    assert starts.tolist() == [2, 13, 21]
