"""The performance measures (Wq, W, Lq, L and so on), under the names that every result uses."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qlib.model.errors import QlibError

if TYPE_CHECKING:
    import pandas as pd

CORE_MEASURES = (
    "mean_wait",
    "mean_sojourn",
    "mean_queue_length",
    "mean_in_system",
    "prob_wait",
    "utilization",
)
LOSS_MEASURES = ("prob_block", "prob_abandon")
MEASURES = CORE_MEASURES + LOSS_MEASURES
TIME_AVERAGES = ("mean_queue_length", "mean_in_system", "utilization")

# Computes, when called, each class's measures: {class name: {measure: value}}.
ClassRows = Callable[[], Mapping[Hashable, Mapping[str, float]]]


def require_classes(rows: ClassRows | None) -> ClassRows:
    """Return the function that gives the results by class, or raise QlibError if there is none."""
    if rows is None:
        raise QlibError(
            "this result has no classes; give a Queue Classes as its service, or replay priorities"
        )
    return rows


def class_table(rows: ClassRows | None) -> pd.DataFrame:
    """Return a table with a row for each class, most urgent first."""
    import pandas as pd

    by_name = require_classes(rows)()
    index = pd.Index(list(by_name), name="class", tupleize_cols=False)
    return pd.DataFrame(list(by_name.values()), index)


@dataclass(frozen=True, kw_only=True, eq=False)
class Measures:
    """The performance measures of a queue. The base class of `Solution` and `Run`.

    `mean_wait` (Wq), `mean_sojourn` (W) and `prob_wait` are taken over admitted customers: one
    who abandons counts with the time spent until leaving, one who is blocked does not count.
    `prob_block` and `prob_abandon` are shares of all arrivals. `mean_queue_length` (Lq),
    `mean_in_system` (L) and `utilization` (the share of servers busy) are averages over time.
    """

    mean_wait: float
    mean_sojourn: float
    mean_queue_length: float
    mean_in_system: float
    prob_wait: float
    utilization: float
    prob_block: float = 0.0
    prob_abandon: float = 0.0
    _by_class: ClassRows | None = field(default=None, repr=False)

    @property
    def by_class(self) -> pd.DataFrame:
        """The measures of each class, a row for each. The averages over time add up to the whole.

        Examples
        --------
        >>> import qlib
        >>> kinds = qlib.Classes({"a": (0.5, qlib.Exponential(1)), "b": (0.5, qlib.Exponential(3))})
        >>> found = qlib.exact(qlib.Queue.at_load(0.5, kinds, discipline="ps"))
        >>> found.by_class["mean_sojourn"].to_dict()
        {'a': 2.0, 'b': 6.0}
        """
        table = class_table(self._by_class)
        return table if self._shown == MEASURES else table.drop(columns=[*LOSS_MEASURES])

    @property
    def _shown(self) -> tuple[str, ...]:
        """The measures to display: the two losses only if there are any."""
        return MEASURES if self.prob_block or self.prob_abandon else CORE_MEASURES

    @property
    def _title(self) -> str:
        """The heading of the column of values."""
        return "value"

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each measure. The losses appear only if there are any.

        Examples
        --------
        >>> import qlib
        >>> qlib.exact(qlib.Queue.at_load(0.5)).to_frame().head(2)
                      M/M/1: Erlang C
        mean_wait                 1.0
        mean_sojourn              2.0
        """
        import pandas as pd

        return pd.DataFrame({self._title: {name: getattr(self, name) for name in self._shown}})

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(float_format="{:.5g}".format, na_rep="withheld", border=0)
