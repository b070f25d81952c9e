import numpy as np
import pytest

import molrec_dist as mr


@pytest.fixture(scope="module")
def result(session, tmp_path_factory):
    fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    fluorescence[1], fluorescence[2] = np.nan, 100
    out = tmp_path_factory.mktemp("flags") / "r.zarr"
    return session.traces(fluorescence, steps="dff", rate=20, out=out).result()


def test_statuses_are_named_and_keep_their_labels(result):
    words = mr.in_words(result["status"])
    assert words.to_series().to_dict() == {"0": "ok", "1": "empty", "2": "flat"}
    assert mr.in_words(result["status"].sel(cell="2")).item() == "flat"


def test_what_has_no_codes_is_refused(result):
    for other in (result["dff"], result["status"].to_numpy(), result):
        with pytest.raises(mr.InputError, match="flag_meanings"):
            mr.in_words(other)
