"""Rejection rates of any tests under any design."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core import memory_limit
from ivtests.core.errors import OptionError, counted, listing, warn
from ivtests.core.options import Seed, checked_keywords, flag, generator, probability, whole_number
from ivtests.report.progress import Progress
from ivtests.simulation.replications import Outcome, Replication, Study, run_batches

BATCH = 25


@checked_keywords
def run_study(
    generate: Callable[[np.random.Generator], Any],
    tests: Mapping[str, Callable[..., Any]],
    *,
    reps: int = 1000,
    alpha: float | Sequence[float] = 0.05,
    rng: Seed = None,
    workers: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    r"""Estimate how often some tests reject.

    A test rejects when its p-value is at most alpha. Its rate is over the m replications in which
    it is defined, with the simulation error :math:`\sqrt{\text{rate}(1 - \text{rate})/m}`. The
    others are counted, and reported in a warning.

    Parameters
    ----------
    generate : callable
        ``generate(rng)`` draws one sample, in whatever form the tests take: data, or fitted
        results. The designs in this module are such functions.
    tests : dict
        For each name, a function of the sample that returns a test result or a p-value. It may
        return a dict or Series of several, which get a row each. If it has a parameter named
        ``rng`` it is passed a generator, as Monte Carlo tests need for a repeatable study.
    reps : int
        The number of replications.
    alpha : float or sequence of float
    rng : int or numpy.random.Generator, optional
        A seed gives the same answer with any number of workers.
    workers : int
        The number of processes.
    progress : bool
        Show a progress bar once the study has run for two seconds.

    Returns
    -------
    DataFrame
        A row for each test, and for each alpha if there are several: ``alpha``, ``rate``, ``se``,
        ``reps``, the number ``undefined``, and the commonest ``reason`` for that.
    """
    if (
        not callable(generate)
        or not isinstance(tests, Mapping)
        or not tests
        or not all(map(callable, tests.values()))
    ):
        raise OptionError(
            "run_study needs a function generate(rng), and a dict of named test functions."
        )
    levels = [probability("alpha", level) for level in np.ravel(alpha).tolist()]
    reps, workers = (
        memory_limit.replications("reps", reps, 60 * len(tests)),
        whole_number("workers", workers, 1),
    )
    study = Study(
        generate,
        {str(name): test for name, test in tests.items()},
        generator(rng).integers(2**63, size=4).tolist(),
    )
    batches = [range(start, min(start + BATCH, reps)) for start in range(0, reps, BATCH)]
    replications: list[Replication] = []
    warned: Counter[str] = Counter()
    results = run_batches(study, batches, min(workers, len(batches)))
    with Progress("Replications", reps, "rep", flag("progress", progress)) as bar, closing(results):
        for batch, messages in results:
            replications += batch
            warned.update(messages)
            bar.advance(len(batch))
    rows = [
        (name, *_rate(outcomes, level))
        for name, outcomes in _by_test(replications, list(study.tests))
        for level in levels
    ]
    table = pd.DataFrame(
        rows, columns=["test", "alpha", "rate", "se", "reps", "undefined", "reason"]
    ).set_index("test")
    if warned:
        warn(
            f"The replications gave {counted(warned.total(), 'warning')}, most often: "
            f"{warned.most_common(1)[0][0]}"
        )
    undefined = table[table.undefined > 0]
    if len(undefined):
        counts = dict.fromkeys(
            f"{name} in {count:,}" for name, count in undefined.undefined.items()
        )
        warn(f"Undefined, of {reps:,} replications: {listing(counts)}. {undefined.reason.iloc[0]}")
    return table


def _by_test(
    replications: list[Replication], names: list[str]
) -> Iterator[tuple[str, list[Outcome]]]:
    absent = Outcome(math.nan, "The test function did not return it.")
    for name in names:
        results = [replication[name] for replication in replications]
        labels = dict.fromkeys(label for result in results for label in result if label) or {
            "": None
        }
        for label in labels:
            yield (
                f"{name} {label}".strip(),
                [result.get(label, result.get("", absent)) for result in results],
            )


def _rate(outcomes: list[Outcome], alpha: float) -> tuple[float, float, float, int, int, str]:
    pvalues = np.array([outcome.pvalue for outcome in outcomes])
    defined = int(np.isfinite(pvalues).sum())
    rate = float((pvalues <= alpha).sum()) / defined if defined else math.nan
    error = math.sqrt(rate * (1 - rate) / defined) if defined else math.nan
    reasons = Counter(outcome.reason for outcome in outcomes if outcome.reason)
    reason = reasons.most_common(1)[0][0] if reasons else ""
    return alpha, rate, error, len(outcomes), len(outcomes) - defined, reason
