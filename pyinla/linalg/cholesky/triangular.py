"""Solves with a supernodal factor L."""

import numpy as np

from pyinla.arrays import Floats, Integers
from pyinla.linalg.cholesky.symbolic import Layout
from pyinla.linalg.lanes import NARROW, WIDE, add_product, lanes_of, load, store, zeros
from pyinla.linalg.native import LOWER, PLAIN, RIGHT, TRANSPOSED, Pointer, at, gemm, kernel, trsm
from pyinla.linalg.threads import spread
from pyinla.numerics.compiling import inlined

#: From the first of these numbers of right-hand sides on, they go in wide panels, and from the second through BLAS.
SEVERAL, MANY = 6, 4 * WIDE + 1


def substitute(layout: Layout, L: Floats, b: Floats, forward: bool = True) -> Floats:
    """(LLᵀ)⁻¹b in the matrix's own order, or L⁻ᵀb without the `forward` half. `b` is a vector or has n rows."""
    # Two constraints make a narrow panel, and the iterative solver's probes a wide one.
    if b.ndim == 2 and b.shape[1] in (NARROW, WIDE):
        x = np.ascontiguousarray(b.take(layout.order, axis=0), dtype=float)
        _solve_panel(L, *layout.panels, layout.rows, x, forward, lanes_of(x))
        return x.take(layout.place, axis=0)
    if b.ndim == 2 and b.shape[1] >= MANY:
        x = np.ascontiguousarray(b[layout.order], dtype=float)
        _solve_together(L, *layout.panels, layout.rows, x, np.empty(layout.reach * b.shape[1]), forward)
        return x[layout.place]
    if b.ndim == 2 and b.shape[1] >= SEVERAL:
        filled = np.zeros((len(b), -(-b.shape[1] // WIDE) * WIDE))
        filled[:, : b.shape[1]] = b
        panels = np.hsplit(filled, filled.shape[1] // WIDE)
        return np.hstack(spread(lambda panel: substitute(layout, L, panel, forward), panels))[:, : b.shape[1]]
    x = np.ascontiguousarray(b.T.take(layout.order, axis=-1), dtype=float)
    _solve_each(L, *layout.panels, layout.rows, x.reshape(-1, layout.n), np.empty(layout.tallest), forward, True)
    return x.take(layout.place, axis=-1).T


def substitute_stack(layout: Layout, factors: Floats, panels: Floats) -> None:
    """Overwrite each of `panels` with (LLᵀ)⁻¹ times it, where L is the same row of `factors`."""
    work, tall = np.empty(panels.shape[1:]), np.empty(layout.tallest)
    _solve_stack(factors, *layout.panels, layout.rows, layout.order, panels, work, tall, lanes_of(panels))


def substitute_forward(layout: Layout, L: Floats, b: Floats) -> Floats:
    """L⁻¹b for a vector, in the matrix's own order."""
    x = b.take(layout.order)
    _solve_each(L, *layout.panels, layout.rows, x[None], np.empty(layout.tallest), True, False)
    return x.take(layout.place)


@kernel
def _solve_each(
    L: Floats,
    first: Integers,
    starts: Integers,
    offsets: Integers,
    rows: Integers,
    vectors: Floats,
    work: Floats,
    forward: bool,
    backward: bool,
) -> None:
    """Columns of L go in fours, which spares traffic of x. The last of a supernode is repeated, at no weight."""
    count, y = len(first) - 1, at(work, 0)
    for v in range(vectors.shape[0]):
        x = at(vectors, v * vectors.shape[1])
        for s in range(count if forward else 0):
            w, h, row = first[s + 1] - first[s], starts[s + 1] - starts[s], at(rows, starts[s])
            panel = at(L, offsets[s])
            if w == 1:
                x[row[0]] = value = x[row[0]] / panel[0]
                for i in range(1, h):
                    x[row[i]] -= value * panel[i]
                continue
            for i in range(h):
                y[i] = x[row[i]]
            for left in range(0, w, 4):
                right = min(left + 4, w)
                for j in range(left, right):
                    y[j] = value = y[j] / panel[j * h + j]
                    for i in range(j + 1, right):
                        y[i] -= value * panel[j * h + i]
                a, b, c, d = _four_columns(panel, h, left, right)
                by_a, by_b = y[left], y[left + 1] if left + 1 < w else 0.0
                by_c, by_d = y[left + 2] if left + 2 < w else 0.0, y[left + 3] if left + 3 < w else 0.0
                for i in range(right, h):
                    y[i] -= by_a * a[i] + by_b * b[i] + by_c * c[i] + by_d * d[i]
            for i in range(h):
                x[row[i]] = y[i]
        for s in range(count - 1 if backward else -1, -1, -1):
            w, h, row = first[s + 1] - first[s], starts[s + 1] - starts[s], at(rows, starts[s])
            panel = at(L, offsets[s])
            if w == 1:
                value = x[row[0]]
                for i in range(1, h):
                    value -= panel[i] * x[row[i]]
                x[row[0]] = value / panel[0]
                continue
            for i in range(h):
                y[i] = x[row[i]]
            for left in range((w - 1) // 4 * 4, -1, -4):
                right = min(left + 4, w)
                a, b, c, d = _four_columns(panel, h, left, right)
                of_a = of_b = of_c = of_d = 0.0
                for i in range(right, h):
                    of_a, of_b = of_a + a[i] * y[i], of_b + b[i] * y[i]
                    of_c, of_d = of_c + c[i] * y[i], of_d + d[i] * y[i]
                for j in range(right - 1, left - 1, -1):
                    value = y[j] - (of_a, of_b, of_c, of_d)[j - left]
                    for i in range(j + 1, right):
                        value -= panel[j * h + i] * y[i]
                    x[row[j]] = y[j] = value / panel[j * h + j]


@inlined
def _four_columns(panel: Pointer, h: int, left: int, right: int) -> tuple[Pointer, ...]:
    last = right - 1
    second, third = min(left + 1, last), min(left + 2, last)
    return at(panel, left * h), at(panel, second * h), at(panel, third * h), at(panel, last * h)


@kernel
def _solve_panel(
    L: Floats,
    first: Integers,
    starts: Integers,
    offsets: Integers,
    rows: Integers,
    x: Floats,
    forward: bool,
    lanes: tuple[int, ...],
) -> None:
    """Columns of L go in pairs, which halves the traffic of x. An odd last column pairs with itself, at no weight."""
    count, nothing = len(first) - 1, zeros(lanes)
    for s in range(count if forward else 0):
        w, h, row = first[s + 1] - first[s], starts[s + 1] - starts[s], at(rows, starts[s])
        for c in range(0, w, 2):
            d = min(c + 1, w - 1)
            left, right = at(L, offsets[s] + c * h), at(L, offsets[s] + d * h)
            one, other = add_product(nothing, 1 / left[c], load(x, row[c], lanes)), nothing
            store(x, row[c], one)
            if d > c:
                other = add_product(nothing, 1 / right[d], add_product(load(x, row[d], lanes), -left[d], one))
                store(x, row[d], other)
            for i in range(d + 1, h):
                store(x, row[i], add_product(add_product(load(x, row[i], lanes), -left[i], one), -right[i], other))
    for s in range(count - 1, -1, -1):
        w, h, row = first[s + 1] - first[s], starts[s + 1] - starts[s], at(rows, starts[s])
        for d in range(w - 1, -1, -2):
            c = max(d - 1, 0)
            left, right = at(L, offsets[s] + c * h), at(L, offsets[s] + d * h)
            one, other = load(x, row[c], lanes), load(x, row[d], lanes)
            for i in range(d + 1, h):
                known = load(x, row[i], lanes)
                one, other = add_product(one, -left[i], known), add_product(other, -right[i], known)
            other = add_product(nothing, 1 / right[d], other)
            store(x, row[d], other)
            if d > c:
                store(x, row[c], add_product(nothing, 1 / left[c], add_product(one, -left[d], other)))


@kernel
def _solve_stack(
    factors: Floats,
    first: Integers,
    starts: Integers,
    offsets: Integers,
    rows: Integers,
    order: Integers,
    panels: Floats,
    work: Floats,
    tall: Floats,
    lanes: tuple[int, ...],
) -> None:
    both = len(factors) > 0  # A literal True would have the two solves compiled again.
    for j in range(len(factors)):
        x = panels[j]
        for i in range(len(order)):
            store(work, i, load(x, order[i], lanes))
        if len(lanes) == 1:
            _solve_each(factors[j], first, starts, offsets, rows, work.reshape(1, -1), tall, both, both)
        else:
            _solve_panel(factors[j], first, starts, offsets, rows, work, both, lanes)
        for i in range(len(order)):
            store(x, order[i], load(work, i, lanes))


@kernel
def _solve_together(
    L: Floats,
    first: Integers,
    starts: Integers,
    offsets: Integers,
    rows: Integers,
    x: Floats,
    work: Floats,
    forward: bool,
) -> None:
    """BLAS sees x transposed, as m rows, so the factor acts from the right."""
    count, m = len(first) - 1, x.shape[1]
    for s in range(count if forward else 0):
        w, h, own = first[s + 1] - first[s], starts[s + 1] - starts[s], at(x, first[s] * m)
        trsm((RIGHT, LOWER, TRANSPOSED, PLAIN, m, w, 1.0, at(L, offsets[s]), h, own, m))
        gemm((PLAIN, TRANSPOSED, m, h - w, w, 1.0, own, m, at(L, offsets[s] + w), h, 0.0, at(work, 0), m))
        for i in range(h - w):
            row, held = at(x, rows[starts[s] + w + i] * m), at(work, i * m)
            for v in range(m):
                row[v] -= held[v]
    for s in range(count - 1, -1, -1):
        w, h, own = first[s + 1] - first[s], starts[s + 1] - starts[s], at(x, first[s] * m)
        for i in range(h - w):
            row, held = at(x, rows[starts[s] + w + i] * m), at(work, i * m)
            for v in range(m):
                held[v] = row[v]
        gemm((PLAIN, PLAIN, m, w, h - w, -1.0, at(work, 0), m, at(L, offsets[s] + w), h, 1.0, own, m))
        trsm((RIGHT, LOWER, PLAIN, PLAIN, m, w, 1.0, at(L, offsets[s]), h, own, m))
