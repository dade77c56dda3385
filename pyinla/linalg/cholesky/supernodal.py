"""The embedded factorisation: a right-looking supernodal Cholesky.

Each panel is factorised, and then its product with itself is taken from later columns. Every entry meets those updates
in the order of the panels, however threads share them, so the factor does not depend on the number of threads.
"""

import math
from functools import partial

import numpy as np

from pyinla.arrays import Floats, Integers
from pyinla.linalg.cholesky.schedule import SHARED_STEP, locate, padded
from pyinla.linalg.cholesky.symbolic import Layout
from pyinla.linalg.cholesky.tiles import COLUMNS, LANES, ROWS, aligned, multiply, read, write
from pyinla.linalg.lanes import add_product, zeros
from pyinla.linalg.native import Pointer, at, kernel
from pyinla.linalg.threads import shares, spread
from pyinla.numerics.compiling import inlined

#: Threads that share an update take turns at this many columns of the factor.
_TURN = 16
#: A panel updates with this many of its entries at a time, so that they are still in the cache for the next column.
_BAND = 2**15
#: What a sweep does with each panel: factorise it and update all columns, or those before its end; or update the rest.
_WHOLE, _WITHIN, _BEYOND = range(3)


class Embedded:
    """Overwrites a matrix in a layout's storage with its factor, and says whether it was positive definite."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def __call__(self, storage: Floats) -> bool:
        schedule = self.layout.schedule
        if (division := schedule.divided(threads := shares())) is None:
            return self._sweep(storage, np.zeros(0, np.int64), _WHOLE, schedule.numbers)
        within = partial(self._sweep, storage, division.ends, _WITHIN)
        if not all(division.each_group(within, threads)):
            return False
        done = 0
        for panel in division.trunk.tolist():
            parts = threads if schedule.work[done:panel].sum() > SHARED_STEP else 1
            beyond = partial(self._sweep, storage, division.ends, _BEYOND, schedule.numbers[done:panel], parts)
            spread(beyond, range(parts))
            if not within(schedule.numbers[panel : panel + 1]):
                return False
            done = panel
        return True

    def _sweep(
        self, storage: Floats, ends: Integers, job: int, numbers: Integers, parts: int = 1, part: int = 0
    ) -> bool:
        layout, room = self.layout, padded(self.layout.tallest)
        tables, work = np.empty((3, room), np.int64), np.empty(room * layout.schedule.width + ROWS * (COLUMNS + 1))
        arrays = *layout.panels, layout.rows, *layout.updates, layout.schedule.panels
        return _sweep(storage, *arrays, numbers, ends, job, parts, part, tables, work)


@kernel
def _sweep(
    L: Floats,
    first: Integers,
    starts: Integers,
    offsets: Integers,
    rows: Integers,
    first_block: Integers,
    blocks: Integers,
    relative: Integers,
    panels: Integers,
    numbers: Integers,
    ends: Integers,
    job: int,
    parts: int,
    part: int,
    tables: Integers,
    work: Floats,
) -> bool:
    """Do a `job` with the panels of these `numbers`. Of the columns to update, it takes one `part`."""
    room, storage, within = tables.shape[1], at(L, 0), at(relative, 0)
    columns, places, targets = at(tables, 0), at(tables, room), at(tables, 2 * room)
    tile = aligned(work)
    strips, located = at(tile, ROWS * COLUMNS), -1
    for number in range(len(numbers)):
        p = numbers[number]
        s, begin, w = panels[p, 0], panels[p, 1], panels[p, 2]
        h, row = starts[s + 1] - starts[s], at(rows, starts[s])
        count = np.int64(0)  # A literal would have `_update` compiled twice.
        for j in range(begin + w, h):
            is_wanted = job == _WHOLE or (row[j] < ends[p]) == (job == _WITHIN)
            if is_wanted and (parts == 1 or row[j] // _TURN % parts == part):
                targets[count] = j
                count += 1
        if job == _BEYOND and count == 0:
            continue
        if s != located:
            located, own = s, first[s + 1] - first[s]
            locate(s, own, h, at(starts, 0), at(offsets, 0), at(first_block, 0), at(blocks, 0), within, columns, places)
        panel = at(L, offsets[s] + begin * h)
        if w == 1:
            if job != _BEYOND and not _factorise_column(at(panel, begin), h - begin):
                return False
            for k in range(count):
                j = targets[k]
                target, place, factor = at(storage, columns[j]), at(within, places[j]), panel[j]
                for i in range(j, h):
                    target[place[i]] -= factor * panel[i]
            continue
        _pack(at(panel, begin), h, h - begin, w, targets[0] - begin if job == _BEYOND else 0, strips)
        if job != _BEYOND:
            if not _factorise_strips(strips, h - begin, w, tile):
                return False
            _unpack(strips, h - begin, w, at(panel, begin), h)
        _update(storage, strips, begin, h, w, targets, count, columns, places, within, tile)
    return True


@inlined
def _factorise_column(column: Pointer, m: int) -> bool:
    if not column[0] > 0:
        return False
    factor = 1 / math.sqrt(column[0])
    for i in range(m):
        column[i] *= factor
    return True


@inlined
def _pack(panel: Pointer, stride: int, m: int, w: int, top: int, strips: Pointer) -> None:
    """Copy the strips of a panel of m rows and w columns, from the one with row `top` on."""
    full = m - m % ROWS
    for c in range(w):
        for i in range(top - top % ROWS, full, ROWS):
            write(strips, i * w + c * ROWS, read(panel, c * stride + i))
        write(strips, full * w + c * ROWS, zeros(LANES))
        for i in range(full, m):
            strips[full * w + c * ROWS + i - full] = panel[c * stride + i]


@inlined
def _unpack(strips: Pointer, m: int, w: int, panel: Pointer, stride: int) -> None:
    """Copy back the entries on and below the diagonal."""
    for c in range(w):
        for i in range(c - c % ROWS, m, ROWS):
            if c <= i <= m - ROWS:
                write(panel, c * stride + i, read(strips, i * w + c * ROWS))
            else:
                for k in range(max(i, c), min(i + ROWS, m)):
                    panel[c * stride + k] = strips[i * w + c * ROWS + k - i]


@inlined
def _in_strips(i: int, w: int) -> int:
    """Where row i begins, in strips of w columns."""
    return i // ROWS * ROWS * w + i % ROWS


@inlined
def _factorise_strips(strips: Pointer, m: int, w: int, tile: Pointer) -> bool:
    """Left-looking, a tile at a time. The reciprocals of the pivots are kept after the strips."""
    reciprocals = at(strips, (m + ROWS) * w)
    for left in range(0, w, COLUMNS):
        own = at(strips, _in_strips(left, w))
        for i in range(left - left % ROWS, m, ROWS):
            strip = at(strips, i * w)
            multiply(strip, left, own, (0, 1, 2, 3), ROWS, tile)
            for c in range(left, min(left + COLUMNS, w)):
                column = add_product(read(strip, c * ROWS), -1.0, read(tile, (c - left) * ROWS))
                for k in range(left, c):
                    column = add_product(column, -own[k * ROWS + c - left], read(strip, k * ROWS))
                if i <= left:
                    write(strip, c * ROWS, column)
                    pivot = strip[c * ROWS + c - i]
                    if not pivot > 0:
                        return False
                    reciprocals[c] = 1 / math.sqrt(pivot)
                write(strip, c * ROWS, add_product(zeros(LANES), reciprocals[c], column))
    return True


@inlined
def _update(
    storage: Pointer,
    strips: Pointer,
    begin: int,
    h: int,
    w: int,
    targets: Pointer,
    count: int,
    columns: Pointer,
    places: Pointer,
    relative: Pointer,
    tile: Pointer,
) -> None:
    """Update the columns that the supernode's rows `targets` stand for. The `strips` hold its rows from `begin` on."""
    depth = _BAND // w // ROWS * ROWS
    for band in range(begin, h, depth):
        for left in range(0, count, COLUMNS):
            last = min(left + COLUMNS, count) - 1
            factors = (
                _in_strips(targets[left] - begin, w),
                _in_strips(targets[min(left + 1, last)] - begin, w),
                _in_strips(targets[min(left + 2, last)] - begin, w),
                _in_strips(targets[last] - begin, w),
            )
            top = targets[left] - (targets[left] - begin) % ROWS
            for i in range(max(top, band), min(band + depth, h), ROWS):
                multiply(at(strips, (i - begin) * w), w, strips, factors, ROWS, tile)
                for k in range(left, last + 1):
                    j, product = targets[k], at(tile, (k - left) * ROWS)
                    target, place = at(storage, columns[j]), at(relative, places[j] + i)
                    if not j <= i <= h - ROWS:
                        for lane in range(max(j - i, 0), min(h - i, ROWS)):
                            target[place[lane]] -= product[lane]
                    elif place[ROWS - 1] - place[0] == ROWS - 1:
                        write(target, place[0], add_product(read(target, place[0]), -1.0, read(product, 0)))
                    else:
                        for lane in range(ROWS):
                            target[place[lane]] -= product[lane]
