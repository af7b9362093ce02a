"""Writing a model's columns on its sample: as numbers, or large categories as codes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ivtests.core.dummies.demeaned import FEW_LEVELS
from ivtests.core.dummies.mixed import Dummies, Mixed, Values
from ivtests.core.errors import DataError
from ivtests.core.linalg import Array
from ivtests.core.memory_limit import require_room
from ivtests.design.data.extras import Extras
from ivtests.design.data.sample import Sample
from ivtests.design.data.variables import Categorical, Variable
from ivtests.design.formula.columns import Indicators, Piece, column_names, fill
from ivtests.design.formula.parser import term_name

# The least for codes to pay: a term's columns, and the columns and numbers of all such terms.
TERM_COLUMNS, ALL_COLUMNS, ALL_NUMBERS = 16, 48, 100_000


def filled(pieces: Sequence[Piece], variables: Mapping[str, Variable], sample: Sample) -> Array:
    """Return the pieces' columns on the sample."""
    values = np.empty((len(column_names(pieces)), sample.size))
    try:
        with np.errstate(over="raise"):
            fill(pieces, variables, sample.keep, values)
    except FloatingPointError:
        raise DataError("An interaction overflows. Rescale its columns.") from None
    return values


def stored(
    pieces: Sequence[Piece],
    variables: Mapping[str, Variable],
    sample: Sample,
    extras: Extras,
    exogenous: int,
) -> Values:
    """Return the columns in the cheaper form; only the first `exogenous` pieces can be codes."""
    widths, n = np.array([len(each.names) for each in pieces]), sample.size
    rows, largest = n * (1 + bool(extras.effects)), term_name(pieces[int(widths.argmax())].term)
    coded = np.array(
        [j < exogenous and _has_one_column_a_row(each) for j, each in enumerate(pieces)]
    )
    if not _codes_pay(int(widths[coded].sum()), n, extras):
        require_room(rows, int(widths.sum()), largest)
        return filled(pieces, variables, sample)
    require_room(
        rows, int(widths[~coded].sum()), term_name(pieces[int((widths * ~coded).argmax())].term)
    )
    require_room(n, int(widths.sum()), largest, coded=True)
    starts = widths.cumsum() - widths
    return Mixed(
        filled([each for each, is_coded in zip(pieces, coded) if not is_coded], variables, sample),
        np.flatnonzero(~coded.repeat(widths)),
        tuple(
            _dummies(pieces[j], variables, sample, starts[j])
            for j in np.flatnonzero(coded).tolist()
        ),
    )


def _has_one_column_a_row(piece: Piece) -> bool:
    return len(piece.names) >= TERM_COLUMNS and all(
        isinstance(contrast, Indicators) or (contrast is None and width == 1)
        for contrast, width in zip(piece.contrasts, piece.widths)
    )


def _codes_pay(width: int, n: int, extras: Extras) -> bool:
    """All absorbed effects but the largest then become columns too, at a cubic cost."""
    if width < ALL_COLUMNS or n * width < ALL_NUMBERS:
        return False
    others = sorted(min(len(labels.levels), n) for labels in extras.effects)[:-1]
    return (width + max(0, sum(others) - FEW_LEVELS)) ** 3 < n * width * (width + 100)


def _dummies(
    piece: Piece, variables: Mapping[str, Variable], sample: Sample, start: int
) -> Dummies:
    codes, values, stride = np.zeros(sample.size, np.int32), np.ones(sample.size, dtype=bool), 1
    for factor, contrast, width in zip(piece.factors, piece.contrasts, piece.widths):
        variable = variables[factor]
        if isinstance(variable, Categorical):
            assert isinstance(contrast, Indicators)
            levels = sample.take(variable.codes)
            codes += (stride * contrast.columns.clip(0)).astype(np.int32)[levels]
            values, stride = values * (contrast.columns >= 0)[levels], stride * width
        else:
            values = values * sample.take(variable.values[0])
    return Dummies(codes, values, np.arange(start, start + len(piece.names)))
