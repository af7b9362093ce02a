"""What each term of the formula contributes."""

from __future__ import annotations

from typing import Any

from ivtests.core.errors import UnsupportedError
from ivtests.core.options import checked_methods
from ivtests.inference.coefficients import by_term
from ivtests.models.linear.results.fit import LinearFit
from ivtests.report.results.terms import TermTests, VarianceDecomposition


@checked_methods()
class TermMethods(LinearFit):
    """Joint tests, and shares of the explained variation, by term."""

    def term_tests(self) -> TermTests:
        """Test each term's coefficients jointly, such as all the dummies of ``C(occupation)``.

        Each is a Wald test under the fit's covariance: an F if ``use_t``, and else a chi-square.
        The test of a main effect that is also interacted depends on how the other factor is coded.

        Returns
        -------
        TermTests
        """
        return by_term.term_tests(
            self._geometry.space, self._estimate, self._design.layout.terms, self._t_df
        )

    def variance_decomposition(self, base: Any = None) -> VarianceDecomposition:
        r"""Split the explained sum of squares over pairs of terms.

        .. math:: b'X'Xb = \sum_m \sum_n b_m' X_m' X_n b_n

        The columns are centred, and any absorbed effects are taken out first. After OLS with a
        constant, the entries sum to ``model_ss``.

        Parameters
        ----------
        base : None
            A base period exists only for `PeriodResults`.

        Returns
        -------
        VarianceDecomposition
        """
        if base is not None:
            raise UnsupportedError("base= needs periods. Fit a PeriodModel.")
        names = self._estimate.names
        groups = by_term.columns_by_term(names, self._design.layout.terms) | self._period_group()
        parts = by_term.explained_by_pairs(
            self._design.centred(names), self._estimate.params, groups
        )
        notes = [
            "Each entry is b_m'X_m'X_n b_n on centred columns. A pair's joint part is the two "
            "entries' sum."
        ]
        if self._geometry.G:
            notes.append(
                "With instruments the fit is correlated with the residuals, so this is no share "
                "of R²."
            )
        return VarianceDecomposition(
            None, tuple(notes), tuple(groups), {None: parts}, {None: self.nobs}
        )

    def _period_group(self) -> dict[str, list[int]]:
        return {}
