"""Giving a test its bootstrap p-value."""

from __future__ import annotations

from typing import Any

from ivtests.core.bootstrap.draws import Outcome
from ivtests.core.bootstrap.schemes import Scheme
from ivtests.core.bootstrap.signs import Signs
from ivtests.core.covariance.choices import Covariance
from ivtests.report.progress import Progress
from ivtests.report.results.bootstrap_test import BootstrapTest
from ivtests.report.results.hypothesis_test import HypothesisTest, stated_notes

INDEFINITE = (
    "The two-way clustered covariance is indefinite, so there is no textbook test. This one takes "
    "the absolute values of its eigenvalues, in the sample and in every draw."
)


def resample(scheme: Scheme, cov: Covariance) -> Outcome:
    with Progress("Bootstrap", Signs.of(cov, scheme.space.nobs).draws, "draw") as progress:
        return scheme.resample(cov, progress.advance)


def sign_notes(signs: Signs) -> list[str]:
    if signs.units > 5:
        return []
    return [
        f"With {signs.units} {signs.noun}s there are so few sign vectors that a 5% test can hardly "
        "reject."
    ]


def with_bootstrap(test: HypothesisTest, scheme: Scheme, cov: Covariance) -> BootstrapTest:
    """Return the same test with the bootstrap's p-value."""
    observed, draws, signs = resample(scheme, cov)
    fields: dict[str, Any] = vars(test) | {
        "statistic": test.statistic if test.is_defined else scheme.scale * float(observed),
        "pvalue": signs.pvalue(float(observed), draws),
        "notes": (*sign_notes(signs), *stated_notes(test)),
    }
    return BootstrapTest(
        **fields,
        textbook_pvalue=test.pvalue,
        bootstrap=signs.describe(),
        _draws=scheme.scale * draws,
    )
