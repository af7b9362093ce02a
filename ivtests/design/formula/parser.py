"""Reading a formula: the bracket is ours, and the algebra of terms is patsy's."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from tokenize import TokenError
from typing import Any, NamedTuple

from patsy import PatsyError
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

from ivtests.core.errors import FormulaError, listing

Term = tuple[str, ...]
EXAMPLE = "y ~ x + [w ~ z]"
BACKTICK = "_backtick_"
MOST_TERMS = 20_000
_BRACKET = "_bracket_"
_QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_BACKTICK_CALL = re.compile(rf"{BACKTICK}\('([0-9a-f]*)'\)")


@dataclass(frozen=True)
class Formula:
    """A formula's terms by role. A term is a product of factors, each held as Python code.

    The intercept is the empty term. It is `implicit` if the formula has no ``1``.
    """

    text: str
    outcome: str
    controls: tuple[Term, ...]
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    implicit_intercept: bool = False
    cautions: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[str, ...]:
        return factors_of((*self.controls, *self.instruments, *self.endogenous, (self.outcome,)))


class _Side(NamedTuple):
    terms: tuple[Term, ...]
    intercept: bool | None
    cautions: tuple[str, ...]


def factors_of(terms: tuple[Term, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(factor for term in terms for factor in term))


def backticked(name: str) -> str:
    """Return the code of the factor that stands for a column, whatever its name."""
    return f"{BACKTICK}('{name.encode().hex()}')"


def display(code: str) -> str:
    """Return a factor's name as the user wrote it; a lone backticked name loses its backticks."""
    if BACKTICK not in code:
        return code
    mark = "" if _BACKTICK_CALL.fullmatch(code) else "`"
    return _BACKTICK_CALL.sub(lambda m: mark + bytes.fromhex(m[1]).decode() + mark, code)


def term_name(term: Term) -> str:
    return ":".join(map(display, term)) or "Intercept"


def parse(text: Any) -> Formula:
    """Read ``outcome ~ controls + [endogenous ~ instruments]``."""
    return _parse(_as_text(text))


def parse_terms(text: Any) -> tuple[tuple[Term, ...], tuple[str, ...]]:
    """Read a right-hand side, with any cautions. The intercept, unless removed, comes first."""
    code = _prepare(_as_text(text)).strip().removeprefix("~")
    if any(char == "~" and not call for _, char, _, call in _scan(code)):
        raise FormulaError(f"Give only terms, such as 'x + np.log(w) + C(g)', not {text!r}.")
    side = _side(code, text)
    return ((),) * (side.intercept is not False) + side.terms, side.cautions


def _as_text(text: Any) -> str:
    if not isinstance(text, str):
        raise FormulaError(f"A formula is a string such as {EXAMPLE!r}, not {type(text).__name__}.")
    return text


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    code = _prepare(text)
    marks = [(i, char, depth) for i, char, depth, call in _scan(code) if not call]
    tildes = [i for i, char, depth in marks if char == "~" and depth == 0]
    _refuse_other_dialects(code, marks)
    if len(tildes) != 1:
        raise FormulaError(
            f"A formula has one '~' outside the bracket, as in {EXAMPLE!r}; {text!r} has "
            f"{len(tildes)}."
        )
    left = _side(code[: tildes[0]], text)
    subtracts = any(char == "-" and i < tildes[0] for i, char, _ in marks)
    if subtracts or len(left.terms) != 1 or len(left.terms[0]) != 1:
        raise FormulaError(
            f"The left of '~' must be one outcome in {text!r}. Wrap arithmetic in I(...)."
        )
    start, middle, stop = _find_bracket(code, marks, tildes[0], text)
    bracket = _BRACKET if stop > start else ""
    right = _side(f"{code[tildes[0] + 1 : start]} {bracket} {code[stop:]}", text)
    controls = tuple(term for term in right.terms if term != (_BRACKET,))
    endogenous = instruments = _Side((), None, ())
    if bracket:
        if len(controls) == len(right.terms) or _BRACKET in "".join(factors_of(controls)):
            raise FormulaError(
                f"The bracket must be added to the other terms with '+' in {text!r}. Put "
                "interactions inside it, as in 'y ~ x + [w + w:x ~ z + z:x]'."
            )
        endogenous = _side(code[start + 1 : middle], text)
        instruments = _side(code[middle + 1 : stop - 1], text)
        if not endogenous.terms:
            raise FormulaError(f"The bracket names no endogenous regressor in {text!r}.")
    has_intercept = right.intercept is not False
    formula = Formula(
        text,
        left.terms[0][0],
        controls=((),) * has_intercept + tuple(sorted(controls, key=len)),
        endogenous=((),) * bool(endogenous.intercept and not has_intercept)
        + tuple(sorted(endogenous.terms, key=len)),
        instruments=((),) * bool(instruments.intercept and not has_intercept) + instruments.terms,
        implicit_intercept=right.intercept is None,
        cautions=left.cautions + right.cautions + endogenous.cautions + instruments.cautions,
    )
    _refuse_double_roles(formula)
    return formula


def _prepare(text: str) -> str:
    """Turn backticks into calls, so that the text is Python, and put it on one line."""
    code = _QUOTED.sub(lambda m: backticked(m[0][1:-1]) if m[0][0] == "`" else m[0], text)
    stray = re.search(r"""[`"'#;\\]""", _QUOTED.sub("", code))
    if stray:
        raise FormulaError(
            f"Stray {stray[0]!r} in {text!r}. Put an unusual column name between backticks."
        )
    return code.replace("\n", " ").replace("\r", " ").replace("\xa0", " ")


def _scan(code: str) -> Iterator[tuple[int, str, int, bool]]:
    """Yield the characters outside quotes, with their depth and whether Python code holds them."""
    calls: list[tuple[str, bool]] = []
    previous = ""
    for i, char in enumerate(_QUOTED.sub(lambda m: "_" * len(m[0]), code)):
        inside = bool(calls) and calls[-1][1]
        if char in ")]}":
            if not calls or calls.pop()[0] != "([{"[")]}".index(char)]:
                raise FormulaError(f"Unmatched {char!r} in {display(code)!r}.")
            yield i, char, len(calls), inside
        elif char in "([{":
            follows_name = previous.isalnum() or previous in ("_", ")", "]")
            yield i, char, len(calls), inside or follows_name
            calls.append((char, inside or follows_name))
        else:
            yield i, char, len(calls), inside
        previous = previous if char.isspace() else char
    if calls:
        raise FormulaError(f"Unclosed {calls[-1][0]!r} in {display(code)!r}.")


def _find_bracket(
    code: str, marks: list[tuple[int, str, int]], tilde: int, text: str
) -> tuple[int, int, int]:
    """Return where the bracket starts, has its '~', and stops."""
    opens, closes, tildes = (
        [i for i, char, depth in marks if char == sought and depth == level and i > tilde]
        for sought, level in (("[", 0), ("]", 0), ("~", 1))
    )
    if not opens and not tildes:
        return len(code), len(code), len(code)
    if len(opens) == len(tildes) == 1 and opens[0] < tildes[0] < closes[0]:
        return opens[0], tildes[0], closes[0] + 1
    raise FormulaError(
        "Put all endogenous regressors and instruments in one square bracket with one '~', as in "
        f"'y ~ x + [w1 + w2 ~ z1 + z2]', not {text!r}."
    )


def _refuse_other_dialects(code: str, marks: list[tuple[int, str, int]]) -> None:
    bars = [i for i, char, depth in marks if char == "|" and depth == 0]
    if bars:
        raise FormulaError(
            f"'|' is R's notation. {_from_r(code, bars)} For a logical or, use I(a | b)."
        )
    stata = re.search(r"[\s+~][(\[]([^()\[\]=,<>!]+)=([^=,\[\]]+)[)\]]", _QUOTED.sub("", code))
    assigns = (i for i, char, _ in marks if char == "=" and code[i - 1 : i] not in "=<>!")
    if stata or any(code[i + 1 : i + 2] != "=" for i in assigns):
        sides = [" + ".join(s.replace("+", " ").split()) for s in stata.groups()] if stata else []
        suggestion = f"y ~ x + [{' ~ '.join(sides)}]" if sides else EXAMPLE
        raise FormulaError(f"'=' is Stata's notation. Write a bracket: {suggestion!r}.")


def _from_r(code: str, bars: list[int]) -> str:
    """Translate ivreg's 'y ~ x + w | x + z', or fixest's 'y ~ x | firm | w ~ z'."""

    def pieces(text: str) -> list[str]:
        return [piece.strip() for piece in text.split("+") if piece.strip()]

    main, *rest = (display(code[a + 1 : b]).strip() for a, b in pairwise([-1, *bars, len(code)]))
    outcome, _, right = main.partition("~")
    if "~" in rest[-1]:
        main = f"{main} + [{rest.pop()}]"
    effects = [name.replace("^", ":") for name in pieces(rest[0])] if rest else []
    as_fixest = f"{main!r}" + f" with absorb={effects}" * bool(effects)
    if "[" in main:
        return f"Write {as_fixest}."
    first, second = pieces(right), pieces(rest[0])
    suspect = " + ".join(p for p in first if p not in second) or "w"
    excluded = " + ".join(p for p in second if p not in first) or "z"
    terms = [*(p for p in first if p in second), f"[{suspect} ~ {excluded}]"]
    as_ivreg = f"{outcome.strip()} ~ {' + '.join(terms)}"
    if len(terms) > 1:
        return f"Write the instruments in a bracket, {as_ivreg!r}."
    return f"For fixed effects write {as_fixest}; for instruments, {as_ivreg!r}."


def _refuse_double_roles(formula: Formula) -> None:
    right = (*formula.controls, *formula.endogenous, *formula.instruments)
    if formula.outcome in factors_of(right):
        raise FormulaError(
            f"The outcome {display(formula.outcome)} is also on the right-hand side. Remove it."
        )
    for role, terms in (("a control", formula.controls), ("an instrument", formula.instruments)):
        others = set(map(frozenset, terms))
        both = [term_name(term) for term in formula.endogenous if frozenset(term) in others]
        if both:
            raise FormulaError(
                f"{listing(both)} is both endogenous and {role}, which would treat it as "
                "exogenous. Give it one role."
            )


def _side(code: str, text: str) -> _Side:
    if not code.strip():
        raise FormulaError(f"A side of '~' is empty in {text!r}. Write it like {EXAMPLE!r}.")
    try:
        return _sum_of_terms(parse_formula(code.strip()).args[-1])
    except PatsyError as error:
        origin = error.origin
        where = f" at {origin.relevant_code()!r}" if origin else ""
        reason = f"{error.message}{where}".replace(_BRACKET, "[...]")
    except (TokenError, SyntaxError, AssertionError, RecursionError, ValueError) as error:
        reason = str(error) or "it is not valid Python"
    raise FormulaError(f"Cannot read the formula {text!r}: {display(reason)}.")


def _sum_of_terms(node: Any) -> _Side:
    # patsy recurses once per '+', which overflows the stack on a few hundred terms.
    operands = []
    while node.type in ("+", "-") and len(node.args) == 2:
        operands.append((node.type == "+", node.args[1]))
        node = node.args[0]
    terms: dict[frozenset[str], Term] = {}
    intercept, evaluator = None, Evaluator()
    cautions: list[str] = []
    for adds, operand in [(True, node), *reversed(operands)]:
        _count_terms(operand, cautions)
        part = evaluator.eval(operand)
        if part.intercept or part.intercept_removed:
            intercept = part.intercept == adds
        for term in part.terms:
            factors = tuple(factor.code for factor in term.factors)
            if adds:
                terms.setdefault(frozenset(factors), factors)
            else:
                terms.pop(frozenset(factors), None)
    return _Side(tuple(terms.values()), intercept, tuple(cautions))


def _multiplied(node: Any) -> set[str]:
    """Return the factors of a plain product, such as a:b."""
    if node.type in ("*", ":"):
        return _multiplied(node.args[0]) | _multiplied(node.args[1])
    return {display(node.token.extra)} if node.type == "PYTHON_EXPR" else set()


def _count_terms(node: Any, cautions: list[str]) -> int:
    """Bound the number of terms before patsy expands them, and note products that do nothing."""
    if node.type == "~":
        raise ValueError(f"a second '~' belongs in a square bracket, as in {EXAMPLE!r}")
    counts = [_count_terms(argument, cautions) for argument in node.args]
    count = sum(counts) or 1
    if node.type in ("*", ":"):
        count = counts[0] * counts[1] + count * (node.type == "*")
        for twice in _multiplied(node.args[0]) & _multiplied(node.args[1]):
            cautions.append(
                f"In a formula a variable times itself is that variable, so "
                f"{display(node.origin.relevant_code())} has no square. Write I({twice} ** 2)."
            )
    elif node.type == "**":
        written = display(node.origin.relevant_code())
        power = node.args[1].token.extra if node.args[1].type == "NUMBER" else "1"
        count = counts[0] ** min(int(power) if power.isdigit() else 1, counts[0])
        if counts[0] == 1:
            cautions.append(
                f"In a formula '**' expands interactions, so {written} is not a power. "
                f"Write I({written})."
            )
    if count > MOST_TERMS:
        raise ValueError(f"it expands to more than {MOST_TERMS:,} terms")
    return count
