"""What a contrast of two estimators needs of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from ivtests.core.covariance.choices import Covariance
from ivtests.core.dummies.absorb import Effects
from ivtests.core.linalg import Array
from ivtests.design.data.sample import Sample
from ivtests.design.data.table import Table


class Influence(NamedTuple):
    """The estimate less the truth is about loadings @ residuals.

    Least-squares fits give both factors, with unweighted residuals; a likelihood gives one.
    """

    loadings: Array
    residuals: Array | None


@dataclass(frozen=True)
class ComparedFit:
    """What a contrast needs of one fit. The fields with defaults may be unknown."""

    label: str
    params: pd.Series
    covariance: Callable[[], Array]
    nobs: int
    index: pd.Index | None = None
    outcome: Array | None = None
    influence: Callable[[Array], Influence] | None = None
    regressors: Array | None = None
    root_weights: Array | float = 1.0
    effects: Effects | None = None
    sample: Sample | None = None
    informative: Sample | None = None
    table: Table | None = None
    outcome_name: str = ""
    # Why `table` is absent, if it was once there.
    table_problem: str = ""
    # The fit's own covariance, if it allows for dependent rows; its clusters cover the fit's rows.
    dependence: Covariance | None = None
