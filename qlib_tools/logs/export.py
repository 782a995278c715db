"""An analysis as plain data, for strict JSON."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from qlib.model.distribution import Distribution
from qlib_tools.logs.findings import Findings


def public_fields(value: Any) -> dict[str, Any]:
    return {f.name: getattr(value, f.name) for f in fields(value) if not f.name.startswith("_")}


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, Distribution):
        return _plain({"name": type(value).__name__, **public_fields(value)})
    if is_dataclass(value):
        return _plain(public_fields(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def as_data(found: Findings) -> dict[str, Any]:
    log, results = found.log, public_fields(found)
    del results["log"], results["description"]
    about_log = {
        "unit": log.unit,
        "columns": dict(log.columns),
        "paired": log.paired,
        "skipped": log.skipped,
    }
    data = _plain(public_fields(found.description) | about_log | results)
    if found.patience:
        data["patience"]["median"] = _plain(found.patience.median)
    if found.recommendation and found.recommendation.reliability:
        del data["recommendation"]["reliability"]["days"]  # up to a thousand resampled ones
    return data
