"""The rounds and the clusters of a log's rows."""

from typing import Any

import numpy as np

from firstmover.errors import suggestion
from firstmover.logs.cells import Cells
from firstmover.logs.columns import Codes, Column
from firstmover.logs.headers import Headers
from firstmover.logs.labels import renumbered
from firstmover.logs.spelling import quoted


class Grouping:
    def __init__(self, headers: Headers, cells: Cells, cluster: str | None) -> None:
        #: Each column read, with its code for every row.
        self.read: dict[str, tuple[Column, Codes]] = {}
        self._labels: list[str] = []
        if column := headers.find("round"):
            self.read["round"] = column, cells.groups(column, "round", ordered=True)[0]
        if cluster is None:
            return
        column = headers.called(headers.mapping.get(cluster, cluster), prefer_exact=True)
        if column is None and cluster in headers.known:
            column = Column(cluster, [headers.known[cluster]] * cells.table.rows)
        if column is None:
            raise cells.table.error(
                f"there is no column {quoted(cluster)} for --cluster. "
                + suggestion(cluster, headers.listed())
            )
        codes, self._labels = cells.groups(column, "cluster", ordered=False)
        self.read["cluster"] = column, codes

    def fields(self, rows: Any, count: int) -> dict[str, Any]:
        """The fields of a `Log` of `count` rows, which `rows` picks from the table."""
        fields: dict[str, Any] = {}
        if "round" in self.read:
            fields["rounds"] = renumbered(self.read["round"][1][rows])[0]
        else:
            fields["rounds"] = np.arange(count)
        if "cluster" in self.read:
            fields["clusters"], old = renumbered(self.read["cluster"][1][rows])
            fields["cluster_labels"] = tuple(self._labels[code] for code in old)
        return fields
