"""The source papers' simulation.paper_designs, read as the manual's validation page explains.

Calling a design with a random generator draws a sample and returns the fitted model, which is what
`run_study` passes to the tests. `sample` returns the rows themselves.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ivtests.core.errors import OptionError
from ivtests.core.options import (
    Seed,
    choice,
    probability,
    whole_number,
)
from ivtests.inference.exogeneity.error_laws import error_law
from ivtests.models.panel.model import Panel
from ivtests.models.panel.results import PanelResults
from ivtests.simulation.design import Design, instrument_sum


@dataclass(frozen=True)
class MatrixHausmanDesign(Design):
    """Papadopoulos's design: one control, two suspect regressors and three instruments, all skewed.

    The outcome is 1 - 5 x + 2 w1 + 1.5 w2, plus a normal error and three times a latent variable.

    Parameters
    ----------
    n : int
    errors : {"homoskedastic", "random", "groupwise", "conditional"}
        The normal error's standard deviation is 2; or uniform on (1, 3); or one of 1, 2 and 3; or
        2, with random coefficients that make the variance depend on the regressors.
    endogenous : bool
        Whether the latent variable shares a t(6) component with w1 and w2.
    """

    n: int = 100
    errors: str = "homoskedastic"
    endogenous: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("errors", self.errors, ("homoskedastic", "random", "groupwise", "conditional"))

    @property
    def formula(self) -> str:
        """The model that is fitted to each sample."""
        return "y ~ x + [w1 + w2 ~ z1 + z2 + z3]"

    def _columns(self, rng: np.random.Generator) -> dict[str, Any]:
        n = self.n
        u1, u3, u5, u6 = (
            rng.f(20, 15, n),
            rng.poisson(1, n),
            rng.normal(-1, 2, n),
            rng.standard_t(6, n),
        )
        x, w1, w2 = u1 + u5, u1 + u3 + u6, 0.5 * u3 + u5 - 0.5 * u6
        latent = rng.uniform(-2, 2, n) + 0.7 * u6 * self.endogenous
        spreads = {"random": rng.uniform(1, 3, n), "groupwise": rng.integers(1, 4, n)}
        error = rng.standard_normal(n) * spreads.get(self.errors, 2.0) + 3 * latent
        slopes = rng.normal(
            [1, -5, 2, 1.5], np.multiply([0.2, 1, 0.4, 0.3], self.errors == "conditional"), (n, 4)
        )
        y = (slopes * np.column_stack([np.ones(n), x, w1, w2])).sum(axis=1) + error
        return {
            "y": y,
            "x": x,
            "w1": w1,
            "w2": w2,
            "z1": np.sqrt(u3) - u1,
            "z2": np.abs(u5),
            "z3": u3 - u5,
        }


@dataclass(frozen=True)
class BinaryDesign(Design):
    """Woutersen and Hausman's design with a binary regressor and a binary instrument.

    P(w = 1 | z) is 0.4 + 0.2 z, and y = w + a unit normal error whose mean depends on (z, w).

    Parameters
    ----------
    n : int
    delta : float
        Scales that mean; 0 is exogeneity. The instrument is valid for any value.
    """

    n: int = 200
    delta: float = 0.0

    @property
    def formula(self) -> str:
        """The model that is fitted to each sample."""
        return "y ~ [w ~ z]"

    def _columns(self, rng: np.random.Generator) -> dict[str, Any]:
        z = rng.integers(2, size=self.n)
        w = (rng.random(self.n) < 0.4 + 0.2 * z).astype(int)
        mean = self.delta * np.array([[1 / 3, -1 / 2], [-1, 2 / 3]])[z, w]
        return {"y": w + rng.normal(mean), "w": w, "z": z}


@dataclass(frozen=True)
class TwoPeriodDesign(Design):
    """Woutersen and Hausman's panel design. Calling it returns `PanelResults`.

    The regressor's path is (0, 0), (0, 1) and (1, 1) for a third of the entities each, and y is a
    unit normal error with the mean delta (1/4 + 3/2 x₁ - 5/4 x₂).

    Parameters
    ----------
    n : int
        The number of entities.
    delta : float
        0 means that there are no entity effects.
    """

    n: int = 300
    delta: float = 0.0

    @property
    def formula(self) -> str:
        """The model that is fitted to each sample."""
        return "y ~ x"

    def _columns(self, rng: np.random.Generator) -> dict[str, Any]:
        paths = np.array([[0, 0], [0, 1], [1, 1]])[np.arange(self.n) % 3]
        effects = self.delta * (0.25 + paths @ [1.5, -1.25])
        entity, time = np.divmod(np.arange(2 * self.n), 2)
        return {
            "y": rng.normal(effects[entity]),
            "x": paths.ravel(),
            "entity": entity,
            "time": time,
        }

    def __call__(self, rng: Seed = None) -> PanelResults:
        """Draw a sample, and return its fitted `Panel`."""
        return Panel.from_formula(
            self.formula, self.sample(rng), entity="entity", time="time"
        ).fit()


@dataclass(frozen=True)
class BeckertDesign(Design):
    """Beckert's design: w = z'π + v₂ and y = beta z'π + gamma z₁ + v₁, all normal.

    Parameters
    ----------
    n : int
    rho : float
        The correlation of the reduced-form errors v₁ and v₂.
    r_squared : float
        The first stage's; the paper's strong and weak instruments have 0.2 and 0.01.
    beta : float
        The paper's sizes reproduce with 1. Its stated rule, 2 rho, gives a structural error with
        unit variance whose correlation with v₂ is -rho.
    gamma : float
        The first instrument's direct effect; 0 means that all are valid.
    k2 : int
        The number of instruments.
    """

    n: int = 250
    rho: float = 0.5
    r_squared: float = 0.2
    beta: float = 1.0
    gamma: float = 0.0
    k2: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        probability("r_squared", self.r_squared)
        whole_number("k2", self.k2, 1)
        if not abs(self.rho) <= 1:
            raise OptionError(f"rho must lie between -1 and 1, not {self.rho!r}.")

    @property
    def formula(self) -> str:
        """The model that is fitted to each sample."""
        return f"y ~ [w ~ {instrument_sum(self.k2)}]"

    def _columns(self, rng: np.random.Generator) -> dict[str, Any]:
        Z, (v2, other) = rng.standard_normal((self.k2, self.n)), rng.standard_normal((2, self.n))
        signal = np.sqrt(self.r_squared / (1 - self.r_squared) / self.k2) * Z.sum(axis=0)
        y = (
            self.beta * signal
            + self.gamma * Z[0]
            + self.rho * v2
            + np.sqrt(1 - self.rho**2) * other
        )
        return {"y": y, "w": signal + v2, **{f"z{j + 1}": z for j, z in enumerate(Z)}}


@dataclass(frozen=True)
class ExactTestsDesign(Design):
    """Doko Tchatoka and Dufour's design: two suspect regressors, and no controls or intercept.

    w_j = eta_j (z₁ + ... + z_k2) + v_j and y = 2 w₁ + 5 w₂ + endogeneity (0.5 v₁ + 0.2 v₂) + e. The
    standard normal instruments are drawn anew for each sample. For a misspecified error law, test
    with another ``dist`` than `errors`.

    Parameters
    ----------
    n, k2 : int
        The numbers of rows and of instruments.
    eta1, eta2 : float
        The instruments' strength for each regressor; 0 makes them irrelevant.
    endogeneity : float
        The paper's λ; 0 is exogeneity.
    errors : str
        The law of e, v₁ and v₂, named as in ``mc_exogeneity``.
    omitted : int
        How many of the last instruments the fitted model leaves out.
    """

    n: int = 50
    k2: int = 5
    eta1: float = 0.5
    eta2: float = 0.5
    endogeneity: float = 0.0
    errors: str = "normal"
    omitted: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        error_law(self.errors)
        whole_number("k2 less omitted", self.k2 - whole_number("omitted", self.omitted, 0), 2)

    @property
    def formula(self) -> str:
        """The model that is fitted to each sample."""
        return f"y ~ 0 + [w1 + w2 ~ {instrument_sum(self.k2 - self.omitted)}]"

    def _columns(self, rng: np.random.Generator) -> dict[str, Any]:
        Z, (e, v1, v2) = (
            rng.standard_normal((self.k2, self.n)),
            error_law(self.errors).sample(rng, (3, self.n)),
        )
        w1, w2 = self.eta1 * Z.sum(axis=0) + v1, self.eta2 * Z.sum(axis=0) + v2
        y = 2 * w1 + 5 * w2 + self.endogeneity * (0.5 * v1 + 0.2 * v2) + e
        return {"y": y, "w1": w1, "w2": w2, **{f"z{j + 1}": z for j, z in enumerate(Z)}}
