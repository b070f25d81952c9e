"""A body part's velocity, from each of DeepLabCut's layouts."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist.alignment.templates.behaviour import read_signals
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import BehaviourOptions
from molrec_dist.io.series import ReadOptions

RATE = ReadOptions(rate=20)


def tracks(individuals=None):
    """The nth track moves at (n + 1, 0.5) pixels a frame, but for three wild, unlikely points."""
    levels = {"scorer": ["net"], "individuals": individuals, "bodyparts": ["nose", "tail"]}
    levels = {name: level for name, level in levels.items() if level}
    columns = pd.MultiIndex.from_product(
        [*levels.values(), ["x", "y", "likelihood"]], names=[*levels, "coords"]
    )
    frames = np.arange(100.0)
    points = [[(n + 1) * frames, frames / 2, np.full(100, 0.9)] for n in range(len(columns) // 3)]
    values = np.array(points)
    values[:, :, 40:43] = np.array([900, 900, 0.1])[:, np.newaxis]
    return pd.DataFrame(values.reshape(-1, 100).T, columns=columns)


def write_table_layout(table, path, names=None):
    rows = np.zeros(len(table), [("index", "i8"), ("values_block_0", "f8", table.shape[1])])
    rows["index"], rows["values_block_0"] = table.index, table.to_numpy()
    with h5py.File(path, "w") as file:
        file["df_with_missing/table"] = rows
        file["df_with_missing"].attrs["pandas_type"] = np.bytes_("frame_table")
        names = np.bytes_(pickle.dumps(names or list(table.columns), 0))
        file["df_with_missing/table"].attrs["values_block_0_kind"] = names


def write_fixed_layout(table, path):
    with h5py.File(path, "w") as file:
        group = file.create_group("tracks")
        group.attrs.update(
            pandas_type="frame", nblocks=1, block0_items_nlevels=table.columns.nlevels
        )
        group["axis1"], group["block0_values"] = table.index, table.to_numpy()
        for at, level in enumerate(table.columns.levels):
            group[f"block0_items_level{at}"] = np.array(level, "S")
            group[f"block0_items_label{at}"] = table.columns.codes[at]


def write_european(table, path):
    table.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig")


@pytest.mark.parametrize("individuals", [None, ["a", "b"]])
@pytest.mark.parametrize(
    "write", [pd.DataFrame.to_csv, write_european, write_table_layout, write_fixed_layout]
)
def test_a_body_part_is_chosen_cleaned_and_differentiated(write, individuals, tmp_path):
    write(tracks(individuals).drop(index=70), path := tmp_path / "poses")
    with pytest.raises(InputError, match="--body-part: nose, tail") as asked:
        read_signals(path, RATE, "velocity")
    assert ("--individual: a, b" in str(asked.value)) == bool(individuals)
    options = BehaviourOptions(body_part="tail", individual=individuals and "b")
    signals = read_signals(path, RATE, "velocity", options)
    np.testing.assert_allclose(signals.values.T, [[80 if individuals else 40, 10]] * 100)
    assert [gap.samples for gap in signals.gaps] == [3, 1]


def test_the_command_says_what_it_did(molrec, tmp_path):
    table = tracks()
    table.iloc[:, :2] += np.random.default_rng(0).normal(size=(100, 2))
    table.to_csv(path := tmp_path / "dlc.csv")
    make = ("templates", "cosine", path, "--out", tmp_path / "t.zarr", "--overwrite", "--body-part")
    assert "--rate" in molrec(*make, "nose").stderr
    assert "nose, tail" in molrec(*make, "paw", "--rate", 20).stderr
    said = molrec(*make, "nose", "--rate", 20).stderr
    assert all(part in said for part in ("Dropped 3 of 100", "y points down", "Filled 1 gap"))
    assert mr.open(tmp_path / "t.zarr").samples_filled == 3
    assert "Dropped 0" in molrec(*make, "nose", "--rate", 20, "--min-likelihood", 0).stderr


def test_names_that_are_numpy_text_are_read(tmp_path):
    names = [tuple(map(np.str_, name)) for name in tracks().columns]
    write_table_layout(tracks(), path := tmp_path / "poses.h5", names)
    signals = read_signals(path, RATE, "position", BehaviourOptions(body_part="tail"))
    np.testing.assert_allclose(signals.values[0], 2 * np.arange(100))


def test_a_heading_runs_from_one_part_to_another():
    def read(shape, body_part, **more):
        options = BehaviourOptions(body_part=body_part, individual="a")
        return read_signals(tracks(["a", "b"]), ReadOptions(rate=20, **more), shape, options).values

    np.testing.assert_allclose(read("angle", "nose,tail"), 0)
    np.testing.assert_allclose(read("angle", "tail, nose+tail"), np.pi)
    np.testing.assert_allclose(read("position", "nose+tail", columns="x"), [1.5 * np.arange(100)])
    for parts in (None, "nose", "nose,nose"):
        with pytest.raises(InputError, match="--body-part FROM,TO: nose, tail"):
            read("angle", parts)
    with pytest.raises(InputError, match="one with --body-part"):
        read("position", "nose,tail")


def test_labelled_images_are_no_video(tmp_path):
    table = tracks().rename(index="img{}.png".format)
    table.to_csv(path := tmp_path / "labels.csv")
    for source in (table, path):
        with pytest.raises(InputError, match="labelled images"):
            read_signals(source, RATE, "position")


def test_a_pickle_that_names_code_is_not_loaded(tmp_path):
    write_table_layout(tracks(), tmp_path / "poses.h5", names=[print])
    with pytest.raises(InputError, match="could run code"):
        read_signals(tmp_path / "poses.h5", RATE, "velocity")
