"""The dot in a formula: the old formula's side in `update`, and otherwise all other columns of the data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pyinla.errors import InputError
from pyinla.formula.nodes import Node, write_name
from pyinla.formula.parser import parse_sides
from pyinla.formula.terms import Formula, is_bar, parse

#: A dot that is no part of a name or a number.
_LONE_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")


def _dots(node: Node) -> Iterator[Node]:
    if node.kind == "name" and node.value == ".":
        yield node
    for child in node.children:
        yield from _dots(child)


def _filled(node: Node, text: str, dropped: Iterable[Node] = ()) -> str:
    """The text of `node` with `text` for each dot. The `dropped` parts become a name that no formula holds."""
    edits = [(dot, text) for dot in _dots(node)] + [(part, ".dropped") for part in dropped]
    written = node.source[: node.end]
    for part, new in sorted(edits, key=lambda edit: -edit[0].position):
        written = written[: part.position] + new + written[part.end :]
    return written[node.position :]


def with_other_columns(formula: str, columns: Iterable[str]) -> str:
    """The formula with any dot on its right as the sum of the `columns` that its response does not read."""
    if not _LONE_DOT.search(formula):
        return formula
    response, tilde, right = parse_sides(formula)
    others = [write_name(str(name)) for name in columns if response is None or name not in response.names]
    if not any(_dots(right)) or not others:
        return formula
    return f"{formula[:tilde]}~ {_filled(right, '(' + ' + '.join(others) + ')')}"


def update(old: str | Formula | None = None, new: str | None = None) -> str:
    """Change a formula, as R's ``update`` does.

    Parameters
    ----------
    old : str or Formula
    new : str
        A dot on either side stands for that side of `old`. Any term can be subtracted, ``f()`` and ``offset()`` too.

    Examples
    --------
    >>> from pyinla import update
    >>> update("y ~ x + z + f(i)", "log(.) ~ . - z - f(i) + f(t, model='rw1')")
    "log(y) ~ 1 + x + f(t, model='rw1')"
    """
    if old is None or new is None:
        raise InputError("update() takes two formulas. For inla.update(), use: pip install --upgrade pyinla-native")
    before, (response, _, right) = parse(old), parse_sides(new)
    signed = zip(right.labels, right.children[1:], strict=True) if right.kind == "chain" else ()
    subtracted = [part for sign, part in signed if sign == "-"]
    dropped = [part for part in subtracted if part.calls("f") or part.calls("offset") or is_bar(part)]
    gone = parse("~ " + " + ".join(["1", *(part.typed for part in dropped)]))
    kept = Formula(
        intercept=before.intercept,
        fixed=before.fixed,
        random=tuple(term for term in before.random if term.name not in {each.name for each in gone.random}),
        offsets=tuple(node for node in before.offsets if node.text not in {each.text for each in gone.offsets}),
    )
    left = "" if before.response is None else before.response.typed
    # The intercept stays outside the brackets, so that a term such as .:x or .^2 can be expanded.
    terms = replace(kept, intercept=True).text.removeprefix("~ ").removeprefix("1 + ")
    start = "0 + " if any(_dots(right)) and not kept.intercept else ""
    text = f"{left if response is None else _filled(response, left)} ~ {start}{_filled(right, f'({terms})', dropped)}"
    changed = parse(text)
    # A dot with no terms behind it stands as a 1, which must not bring an intercept back.
    intercept = changed.intercept and not (start and terms == "1" and "1" not in [each.text for each in right.children])
    return replace(changed, intercept=intercept, source=None).text
