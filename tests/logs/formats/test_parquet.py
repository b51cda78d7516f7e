"""Parquet in folders and open files, and the frames of other libraries."""

from functools import partial
from types import SimpleNamespace

import dask.dataframe
import pandas as pd
import pyarrow.dataset
import pyarrow.parquet
import pytest

from firstmover import LogError
from firstmover.logs import read_log

TABLE = pd.DataFrame({"price": [30.1, 40.2, 50.3], "choice": "café", "home": ["007", "007", "a b"]})


@pytest.fixture
def folder(tmp_path):
    TABLE.to_parquet(tmp_path / "log", partition_cols=["home"])
    (tmp_path / "log" / "_SUCCESS").touch()
    return tmp_path / "log"


def test_a_partitioned_folder(shop, folder):
    log = read_log(shop, folder, cluster="home")
    assert (log.settings[0].tolist(), log.cluster_labels) == ([30.1, 40.2, 50.3], ("007", "a b"))
    (folder / "notes.txt").write_text("sales")
    with pytest.raises(LogError, match=r"notes\.txt is not a sound Parquet file"):
        read_log(shop, folder)


@pytest.mark.parametrize(
    "opened",
    [
        pyarrow.parquet.ParquetFile,
        pyarrow.parquet.ParquetDataset,
        pyarrow.dataset.dataset,
        lambda _: dask.dataframe.from_pandas(TABLE, npartitions=2),
        lambda _: TABLE.astype({"price": "float32"}),
        lambda _: TABLE.astype({"price": "Float32"}),
        lambda _: TABLE.astype({"price": "float32[pyarrow]"}),
        lambda _: TABLE.assign(choice="café".encode(), read=1, compute=2),
        lambda _: {"price": list(TABLE.price.to_numpy("float32")), "choice": TABLE.choice},
    ],
)
def test_other_holders_of_a_table(shop, tmp_path, opened):
    TABLE.to_parquet(path := tmp_path / "log.parquet")
    assert read_log(shop, opened(path)).settings[0].tolist() == [30.1, 40.2, 50.3]


class Wide(dict):
    """Behaves as a Polars frame does with a column of 128-bit numbers, which Arrow refuses."""

    columns = property(list)

    def to_arrow(self):
        raise pyarrow.ArrowInvalid


def test_a_type_that_arrow_lacks_spoils_no_column(shop):
    columns = {
        name: SimpleNamespace(to_arrow=partial(pyarrow.array, TABLE[name]))
        for name in ("price", "choice")
    }
    ids = [2**100, 2**100 + 1, 2**100]
    columns["id"] = SimpleNamespace(to_arrow=Wide().to_arrow, to_list=lambda: ids)
    assert read_log(shop, Wide(columns), cluster="id").clusters.tolist() == [0, 1, 0]
