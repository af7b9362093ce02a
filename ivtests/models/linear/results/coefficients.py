"""Inference on the coefficients: robust to weak instruments, and by term of the formula."""

from __future__ import annotations

from typing import Any

from ivtests.core.covariance.choices import Covariance
from ivtests.core.errors import UnsupportedError
from ivtests.core.options import Seed, checked_methods, choice, flag, probability
from ivtests.inference.coefficients import by_term
from ivtests.inference.coefficients.weak_iv import jackknife as jackknifed
from ivtests.inference.coefficients.weak_iv import methods
from ivtests.models.arguments import ColumnNames, per_regressor, pick_columns
from ivtests.models.covariance_options import ALL_COV_OPTIONS
from ivtests.models.linear.results.fit import LinearFit
from ivtests.report.results.confidence_set import ConfidenceSet
from ivtests.report.results.hypothesis_test import HypothesisTest
from ivtests.report.results.terms import TermTests, VarianceDecomposition


@checked_methods(ALL_COV_OPTIONS)
class CoefficientMethods(LinearFit):
    """What can be said of the effect?"""

    def weak_iv_test(
        self,
        value: Any = 0,
        *,
        method: str = "ar",
        variables: ColumnNames = None,
        jackknife: bool = False,
        cov: str | None = None,
        bootstrap: int | bool | None = None,
        rng: Seed = None,
        **cov_config: Any,
    ) -> HypothesisTest:
        r"""Test the endogenous regressors' coefficients, however weak the instruments are.

        Anderson and Rubin's statistic is the F of the instruments in the regression of
        :math:`y - Y\beta_0` on W: :math:`F(k_2, n - L)`, or :math:`F(k_2, C - 1)` with clusters.
        All the methods assume valid instruments.

        Parameters
        ----------
        value : float, sequence or dict
            The coefficients under the null: one for all, one each in order, or by name.
        method : {"ar", "lm", "clr", "tf"}
            Anderson-Rubin works jointly for several regressors. Kleibergen's LM and Moreira's
            conditional likelihood ratio have more power with several instruments, and need one
            regressor; under a robust covariance they take the residuals under the null. tF
            compares 2SLS's t with a critical value that depends on the first-stage F, and needs
            one instrument.
        variables : str or list of str, optional
            Test only these coefficients, by Anderson-Rubin, and leave the others free. A sequence
            in `value` follows this order.
        jackknife : bool
            Use the jackknifed projection, which holds the level with many instruments and controls.
            It needs independent rows, and leaves out those with a leverage of one. For ``"ar"`` and
            ``"lm"``.
        cov : str, optional
            Any covariance that ``fit`` takes, with its options. By default, the fit's.
        bootstrap : int or bool, optional
            Take the p-value from this many wild bootstrap draws; True means 9,999.
        rng : int or numpy.random.Generator, optional
            The bootstrap's seed.

        Returns
        -------
        HypothesisTest
        """
        chosen = self._covariance(cov, cov_config, bootstrap, rng).cov
        request = self._weak_iv_request(chosen, method, variables, jackknife)
        names = [self._geometry.names.endogenous[j] for j in request.tested]
        values = per_regressor(value, names, "value")
        if jackknife:
            return self._flag_dependence(jackknifed.weak_iv_test(self._design, request, values), "")
        test = methods.weak_iv_test(request, values)
        return self._flag_dependence(test, "weak_iv_test()", chosen)

    def _weak_iv_request(
        self, cov: Covariance, method: str, variables: ColumnNames, jackknife: bool
    ) -> methods.Request:
        choice("method", method, methods.METHODS)
        g, tested = self._geometry, list(range(self._geometry.G))
        if variables is not None and g.G:
            terms = self._design.layout.terms
            tested = pick_columns(
                variables, g.names.endogenous, terms, "endogenous regressor", as_given=True
            )
        return methods.Request(g, cov, method, tested, flag("jackknife", jackknife))

    def weak_iv_confidence_set(
        self,
        alpha: float = 0.05,
        *,
        method: str = "ar",
        variables: ColumnNames = None,
        jackknife: bool = False,
        cov: str | None = None,
        bootstrap: int | bool | None = None,
        rng: Seed = None,
        **cov_config: Any,
    ) -> ConfidenceSet:
        """Return the values of one endogenous coefficient that `weak_iv_test` does not reject.

        The set covers the truth with probability 1 - alpha at any instrument strength. It can be
        an interval, several pieces, the whole line, or empty.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method, jackknife, cov, bootstrap, rng
            As in `weak_iv_test`.
        variables : str, optional
            The coefficient, if there are several endogenous regressors.

        Returns
        -------
        ConfidenceSet
        """
        chosen = self._covariance(cov, cov_config, bootstrap, rng).cov
        request = self._weak_iv_request(chosen, method, variables, jackknife)
        alpha = probability("alpha", alpha)
        if jackknife:
            return jackknifed.confidence_set(self._design, request, alpha)
        return methods.confidence_set(request, alpha)

    def term_tests(self) -> TermTests:
        """Test each term's coefficients jointly, such as all the dummies of ``C(occupation)``.

        Each is a Wald test under the fit's covariance: an F if ``use_t``, and else a chi-square.
        The test of a main effect that is also interacted depends on how the other factor is coded.

        Returns
        -------
        TermTests
        """
        return by_term.term_tests(
            self._geometry.space,
            self._estimate,
            self._design.layout.terms,
            self._t_df,
            self._scheme,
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
