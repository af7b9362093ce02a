"""Simulation studies: a runner for any design and tests, and the designs of the manual."""

from ivtests.simulation.paper_designs import (
    BeckertDesign,
    BinaryDesign,
    ExactTestsDesign,
    MatrixHausmanDesign,
    TwoPeriodDesign,
)
from ivtests.simulation.study import run_study
from ivtests.simulation.thin_design import ThinDesign

__all__ = [
    "BeckertDesign",
    "BinaryDesign",
    "ExactTestsDesign",
    "MatrixHausmanDesign",
    "ThinDesign",
    "TwoPeriodDesign",
    "run_study",
]
