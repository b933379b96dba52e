import csv
import json

import h5py
import numpy as np
import pytest
from hypothesis import example, given, strategies as st

from apdbench._storage.export import result_writer, save_results, write_csv
from apdbench.analysis._core.results import Flag
from tests.support_results import make_results


def read_csv(path, delimiter=","):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def test_csv_has_the_promised_columns_and_no_delay_for_a_miss(tmp_path):
    results = make_results(40, delay_s=3.3e-3)
    results.flags[7] = Flag.CLIPPED | Flag.AMBIGUOUS
    with result_writer(tmp_path / "shots.csv") as append:
        append(results[:15])
        append(results[15:])
    header, *rows = read_csv(tmp_path / "shots.csv")
    assert ",".join(header) == "shot,detected,statistic,delay_s,delay_stderr_s,level,flags"
    assert [int(row[0]) for row in rows] == list(range(40))
    assert [row[1] for row in rows] == [str(int(hit)) for hit in results.detected]
    assert [row[3] == "" for row in rows] == (~results.detected).tolist()
    delays_s = [float(row[3] or "nan") for row in rows]
    np.testing.assert_allclose(delays_s, results.delay_s, rtol=0, atol=1e-15)
    assert rows[7][6] == "clipped ambiguous"


def test_hdf5_holds_every_column_exactly(tmp_path):
    results = make_results(5000)
    with result_writer(tmp_path / "shots.h5", metadata={"method": "optimal"}) as append:
        append(results[:4500])
        append(results[4500:])
    with h5py.File(tmp_path / "shots.h5") as file:
        assert (file.attrs["format"], file.attrs["version"]) == ("apdbench-results", 1)
        assert json.loads(file.attrs["metadata"]) == {"method": "optimal"}
        for name, column in vars(results).items():
            np.testing.assert_array_equal(file[name], column)


@pytest.mark.parametrize("name", ["shots.csv", "shots.h5"])
def test_an_interrupted_export_leaves_the_old_file(tmp_path, name):
    save_results(make_results(3), tmp_path / name)
    before = (tmp_path / name).read_bytes()

    def interrupted():
        with result_writer(tmp_path / name, force=True) as append:
            append(make_results(9))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@given(st.text("=+-@ \t\r\n,;\"'aé1", max_size=8))
@example("a;=1+1")
def test_text_never_becomes_a_formula_in_any_locale(tmp_path, text):
    write_csv(tmp_path / "table.csv", [text, "value"], [[-1.5, text], [np.nan, None]], force=True)
    header, first, second = read_csv(tmp_path / "table.csv")
    assert header[0].replace("'", "") == first[1].replace("'", "") == text.replace("'", "")
    assert (first[0], second) == ("-1.5", ["", ""])
    for delimiter in ",;\t":
        for row in read_csv(tmp_path / "table.csv", delimiter):
            for cell in row:
                assert cell.startswith("-1.5") or not cell.lstrip().startswith(tuple("=+-@"))
