"""Outcomes as clinical sheets hold them, as numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats
from .._core.messages import check_option, listing
from .names import find_names
from .subjects import Subjects


@dataclass(frozen=True)
class Outcome:
    """A value for each subject, NaN where it is missing. `event` is 1 throughout unless the model is Cox's."""

    model: str
    values: Floats
    event: Floats
    params: dict[str, Any]


def read_outcome(
    subjects: Subjects, outcome_key: str, event_key: str | None, model: str, reference: Any, event_value: Any
) -> Outcome:
    """Choose the model, and code the outcome for it."""
    check_option("model", model, ("auto", "cox", "logistic", "linear"))
    codes, levels = subjects.levels(outcome_key, "outcome_key")
    if len(levels) < 2:
        raise ValueError(
            f"The outcome {outcome_key!r} must vary between subjects, but its values are: {listing(levels)}."
        )
    if model == "auto":
        model = "cox" if event_key is not None else "logistic" if len(levels) == 2 else "linear"
    if (model == "cox") != (event_key is not None) or (event_value is not None and event_key is None):
        raise ValueError(
            "A Cox model needs `event_key`, the column that tells events from censoring; no other takes it."
        )
    if reference is not None and model != "logistic":
        raise ValueError(f"`reference` names a level of a two-level outcome, but the model is {model!r}. Leave it out.")
    params = {"outcome_key": outcome_key, "event_key": event_key, "model": model}
    event: Floats = np.ones(len(codes))
    numeric = pd.api.types.is_numeric_dtype(subjects.column(outcome_key, "outcome_key").infer_objects())
    if len(levels) > 2 and (model == "logistic" or not (numeric or event_key)):
        raise ValueError(
            f"The outcome {outcome_key!r} has {len(levels)} levels: {listing(levels)}. A logistic model needs two, "
            "and a linear one needs numbers. Merge levels, set the others to NaN, or convert it."
        )
    if model == "logistic":
        base = 0 if reference is None else find_names([reference], levels, "reference")[0]
        values = np.where(codes < 0, np.nan, codes != base)
        return Outcome(model, values, event, params | {"reference": levels[base], "level": levels[1 - base]})
    values = subjects.numbers(outcome_key, "outcome_key")
    if event_key is not None:
        if (values < 0).any():
            name = subjects.names[(values < 0).argmax()]
            raise ValueError(
                f"The time {outcome_key!r} is negative for {subjects.unit} {name!r}. Correct it or set it to NaN."
            )
        event, params["event_value"] = _events(subjects, event_key, event_value)
    return Outcome(model, values, event, params)


def _events(subjects: Subjects, event_key: str, event_value: Any) -> tuple[Floats, str]:
    codes, levels = subjects.levels(event_key, "event_key")
    if event_value is None:
        if not (set(levels) <= {"0", "1"} or set(levels) <= {"False", "True"}):
            raise ValueError(
                f"The event column {event_key!r} must be boolean or 0/1, but holds {listing(levels)}. "
                "Name the value that marks an event, as in `event_value='Dead'` or `event_value=2`."
            )
        event_value = next((level for level in levels if level in ("1", "True")), None)
        if event_value is None:
            raise ValueError(f"{event_key!r} marks no event, so there is nothing to fit. Check `event_key`.")
    (index,) = find_names([event_value], levels, "event_value")
    return np.where(codes < 0, np.nan, codes == index), levels[index]
