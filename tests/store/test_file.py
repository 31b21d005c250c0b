import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from mlqmc_hpc import InputError, estimate
from mlqmc_hpc.store import FORMAT_VERSION, RunFile, new_path, read_run
from tests.toys import Lognormal, Mapped


@pytest.fixture
def path(tmp_path):
    estimate(Mapped(rows=64), eps=0.05, above={"q": [2.0]}, tilt=False, output=tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_h5py_alone_gets_the_answer_from_the_sums(path):
    with h5py.File(path) as file:
        result = json.loads(file["result"][()])
        mean = sum(level["plain/moments"][1, :, 0, 0].mean() for level in file["levels"].values())
        assert file.attrs["format_version"] == FORMAT_VERSION and "numpy" in json.loads(file["versions"][()])
    assert mean == pytest.approx(result["quantities"]["q"]["mean"], rel=1e-14)
    assert read_run(path).result.to_json() == result


def _newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1


def _flipped(path):
    with h5py.File(path) as file:
        offset = file["levels/0/plain/moments"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset + 9] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_text("x,y,k\n"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "not a run file"),
        (_newer, "newer"),
        (_flipped, "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, spoil, words):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        estimate(Mapped(rows=64), eps=0.05, above={"q": [2.0]}, output=path)
    assert path.read_bytes() == before


def test_without_locks_a_second_writer_is_still_noticed(path):
    with RunFile(path) as file:
        record = read_run(path)
        Path(shutil.copy(path, path.with_suffix(".other"))).replace(path)
        with pytest.raises(InputError, match="has replaced"):
            file.save(record)


def test_new_names_are_never_given_twice(tmp_path):
    assert [new_path("a b/c", tmp_path).name for _ in range(2)] == ["a-b-c-1.h5", "a-b-c-2.h5"]


class Version1(Lognormal):
    """The model of the files format-N.h5, each stopped with a tilt chosen and a block half done. Never rewrite one."""

    def identity(self):
        return {"model": "format 1"}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_opens_and_goes_on(tmp_path, version):
    path = shutil.copy(Path(__file__).with_name(f"format-{version}.h5"), tmp_path)
    old = read_run(path)
    assert old.result.status == "interrupted" and old.pending and any(old.state.tilts.values())
    result = estimate(Version1(bias=5), tolerances={"q": 0.001, "other": 0.1}, output=path)
    assert result.quantities["q"].mean == pytest.approx(Lognormal.limit, abs=0.004)
    new = read_run(path)
    assert (old.format, new.format, new.state.rules, new.state.first) == (
        version,
        FORMAT_VERSION,
        version,
        old.state.first,
    )
    for key, series in old.state.series.items():
        np.testing.assert_array_equal(new.state.series[key].history[: len(series.stops)], series.history)
