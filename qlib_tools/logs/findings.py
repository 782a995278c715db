"""Everything that an analysis finds, as data. `summary` puts it into words and JSON."""

from dataclasses import dataclass

import pandas as pd

from qlib_tools.logs.agreement import Agreement
from qlib_tools.logs.description import Description
from qlib_tools.logs.patience import Patience
from qlib_tools.logs.replays import Replay
from qlib_tools.logs.rosters import LogRoster
from qlib_tools.logs.staffing import Recommendation
from qlib_tools.logs.steadiness import Verdict
from qlib_tools.reading import Log


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Findings:
    """The fields of an `Analysis`, which describes them."""

    log: Log
    description: Description
    period: str
    hourly: pd.DataFrame
    days: pd.DataFrame
    verdict: Verdict
    fits: pd.DataFrame
    patience: Patience | None
    replay: Replay | None
    comparison: pd.DataFrame
    agreement: Agreement
    within: float | None
    recommendation: Recommendation | None
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    by_class: pd.DataFrame | None = None
    roster: LogRoster | None = None
