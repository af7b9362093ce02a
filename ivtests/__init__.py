"""Specification tests for instrumental-variable regressions.

The names in ``__all__`` and in ``ivtests.simulation`` are public; the rest is internal.
"""

import importlib
from types import ModuleType

from ivtests.core.errors import (
    CollinearityWarning,
    ConvergenceError,
    DataError,
    FormulaError,
    IdentificationError,
    IVTestsError,
    IVTestsWarning,
    OptionError,
    UnsupportedError,
)
from ivtests.models.comparison import compare
from ivtests.models.cross_products import CrossProducts
from ivtests.models.first_stage import FirstStageResults
from ivtests.models.fitted import register_stargazer
from ivtests.models.foreign import from_results
from ivtests.models.glm import IVGLM
from ivtests.models.gmm import IVGMM
from ivtests.models.gmm_results import IVGMMResults
from ivtests.models.liml import IVLIML
from ivtests.models.nonlinear import NonlinearIV
from ivtests.models.nonlinear_results import NonlinearResults
from ivtests.models.panel import Panel
from ivtests.models.panel_estimates import PanelEstimates
from ivtests.models.panel_results import PanelResults
from ivtests.models.period_model import PeriodModel, PeriodResults
from ivtests.models.results import IVResults
from ivtests.models.two_estimators import hausman
from ivtests.models.two_stage import IV2SLS
from ivtests.report.results.comparison import Comparison
from ivtests.report.results.confidence_set import ConfidenceSet
from ivtests.report.results.constraint_tests import ConstraintTests
from ivtests.report.results.diagnostics import Diagnostics
from ivtests.report.results.hypothesis_test import HypothesisTest
from ivtests.report.results.monte_carlo import MonteCarloTest
from ivtests.report.results.power import ConditionalPower, PowerAnalysis
from ivtests.report.results.regressions import ExpandedRegression, RegressionReport
from ivtests.report.results.terms import TermTests, VarianceDecomposition
from ivtests.report.results.weak_instruments import WeakInstruments
from ivtests.report.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "IV2SLS",
    "IVGLM",
    "IVGMM",
    "IVLIML",
    "CollinearityWarning",
    "Comparison",
    "ConditionalPower",
    "ConfidenceSet",
    "ConstraintTests",
    "ConvergenceError",
    "CrossProducts",
    "DataError",
    "Diagnostics",
    "ExpandedRegression",
    "FirstStageResults",
    "FormulaError",
    "HypothesisTest",
    "IVGMMResults",
    "IVResults",
    "IVTestsError",
    "IVTestsWarning",
    "IdentificationError",
    "MonteCarloTest",
    "NonlinearIV",
    "NonlinearResults",
    "OptionError",
    "Panel",
    "PanelEstimates",
    "PanelResults",
    "PeriodModel",
    "PeriodResults",
    "PowerAnalysis",
    "RegressionReport",
    "Summary",
    "TermTests",
    "UnsupportedError",
    "VarianceDecomposition",
    "WeakInstruments",
    "compare",
    "from_results",
    "hausman",
    "register_stargazer",
]


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use, since its process pools are slow to import.
    if name == "simulation":
        return importlib.import_module("ivtests.simulation")
    raise AttributeError(f"module 'ivtests' has no attribute {name!r}")
