"""From a formula's text to its factors, and a skeleton of terms that holds none of the user's words."""

import ast
import re
from typing import Any, NamedTuple

from rankmix.data.errors import DataError
from rankmix.data.formulas.expressions import columns_in
from rankmix.data.formulas.labels import Refused

MAX_TERMS = 5_000  # Products and powers multiply terms, so a short text can ask for more than memory holds.
MAX_POWER = 10
_OPERATOR = re.compile(r"[-+*/:^]+")
_NUMBER = re.compile(r"\d+(\.\d*)?")
_TEXT_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_HINTS = {
    "~": "a formula here has no left side: the rankings are the response",
    "|": "a formula here has one part, so '|' has no meaning",
    ".": "'.' does not stand for the other columns here: name them",
    ",": "join the terms with '+', and not with commas",
}


class Expression(NamedTuple):
    """A factor as it was written: a column, or a calculation on columns."""

    label: str
    tree: ast.expr
    variables: tuple[str, ...]


class Parsed(NamedTuple):
    """``log(age) * region`` has the skeleton ``f0 * f1``, and those two placeholders as keys of `factors`."""

    skeleton: Any  # A formulaic.Formula, always with an intercept.
    factors: dict[str, Expression]


def parse(text: str, option: str) -> Parsed:
    """Read a formula and check all of it. Nothing is evaluated."""
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise ValueError(f'{option} must be a formula as text, such as "age + region", not {text!r}')
    try:
        words, factors = _with_placeholders(text.strip().removeprefix("~"))
        skeleton = _skeleton(words)
    except Refused as error:
        raise DataError(f"{option}={text!r}: {error}") from None
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError):
        raise DataError(
            f"{option}={text!r} cannot be read as a formula. Join terms with +, : or *, as in "
            '"age + region", and put a name with spaces or signs between backticks'
        ) from None
    used = {factor.expr for term in skeleton for factor in term.factors}
    return Parsed(skeleton, {key: factor for key, factor in factors.items() if key in used})


def _with_placeholders(text: str) -> tuple[list[str], dict[str, Expression]]:
    """The words of the skeleton, and the factor behind each placeholder."""
    from formulaic.parser.algos.tokenize import tokenize

    words = []
    placeholders: dict[str, str] = {}
    factors = {}
    for token in tokenize(text):
        word, kind = token.token, token.kind.value
        if kind in ("name", "python") and word != ".":
            factor = _calculation(word) if kind == "python" else Expression(word, _column(word), (word,))
            key = placeholders.setdefault(ast.dump(factor.tree), f"f{len(placeholders)}")
            factors[key] = factor
            words.append(key)
        elif word in ("(", ")") or _OPERATOR.fullmatch(word) or _NUMBER.fullmatch(word):
            words.append(word)
        elif word == "in":
            words.append("%in%")
        else:
            hints = [hint for sign, hint in _HINTS.items() if sign in word and len(word) <= 2]
            raise Refused(
                hints[0]
                if hints
                else f"{word} cannot stand among the terms. Put a calculation inside I(), as in I(age > 30), "
                "and a name with spaces or signs between backticks"
            )
    return words, factors


def _column(name: str) -> ast.Name:
    return ast.Name(f"`{name}`", ast.Load())


def _calculation(code: str) -> Expression:
    """A factor in Python's syntax, in which backticks may quote the names of columns."""
    quoted: dict[str, str] = {}

    def as_identifier(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        identifier = f"_between_backticks_{len(quoted)}"
        quoted[identifier] = match[2]
        return f" {identifier} "

    tree = ast.parse(_TEXT_OR_BACKTICKS.sub(as_identifier, code).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in quoted:
            node.id = _column(quoted[node.id]).id
    variables = tuple(dict.fromkeys(columns_in(tree)))
    if not variables:
        raise Refused(f"{ast.unparse(tree)} uses no column")
    return Expression(ast.unparse(tree), tree, variables)


def _skeleton(words: list[str]) -> Any:
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    if not words:
        raise Refused('the formula is empty; "1" is the formula without covariates')
    if not _is_operand(words[-1]):
        raise SyntaxError
    text = " ".join([*words, "+ 1"])  # This undoes any "- 1" or "0 +".
    if _most_terms(DefaultFormulaParser().get_ast(text)) > MAX_TERMS:
        raise Refused(f"it expands to more than {MAX_TERMS:,} terms")
    return Formula(text)


def _is_operand(word: str) -> bool:
    return word == ")" or word[0].isalnum()


def _most_terms(node: Any) -> int:
    """A bound on the products that formulaic forms in expanding a node of the skeleton."""
    if not hasattr(node, "operator"):
        return 1
    sizes = [min(_most_terms(argument), MAX_TERMS + 1) for argument in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        power = str(node.args[1])
        if not power.isdigit() or not 1 <= int(power) <= MAX_POWER:
            raise Refused(
                f"a power of terms is a whole number from 1 to {MAX_POWER}; for a square, write I(x**2)"
            )
        return sizes[0] ** int(power)
    if symbol == ":":
        return sizes[0] * sizes[1]
    if symbol == "*":
        return sizes[0] * sizes[1] + sum(sizes)
    return sum(sizes)
