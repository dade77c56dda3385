"""The summary tables, with R-INLA's rows and columns."""

import copy
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd

from pyinla.arrays import Floats
from pyinla.errors import InputError, nearest, some, warn
from pyinla.marginals.curves import highest_point
from pyinla.model.controls import own_quantiles, read_cdf
from pyinla.priors import IDENTITY, Transform
from pyinla.results.mixture import Mixture
from pyinla.results.solution import Solution

Value = TypeVar("Value")


class LazyMapping(Mapping[Any, Value], Generic[Value]):
    """A read-only dict whose values are computed when they are first asked for.

    A whole number that is no key is a position, from 0. A slice, a mask, or a list of keys or positions gives a
    mapping of those entries, numbered afresh if the keys are numbers. An entry is also an attribute, with
    underscores for the dots in its key.
    """

    def __init__(self, keys: Iterable[Any], compute: Callable[[Any], Value]) -> None:
        self._keys, self._compute = dict.fromkeys(keys), compute
        self._values: dict[Any, Value] = {}
        self._view: Callable[[Value], Value] = lambda value: value

    @overload
    def __getitem__(self, key: str | int | np.integer) -> Value: ...
    @overload
    def __getitem__(self, key: Any) -> Any: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice | range | list | np.ndarray | pd.Series | pd.Index):
            return self._part(key)
        key = self._key_of(key)
        if key not in self._values:
            self._values[key] = self._compute(key)
        return self._view(self._values[key])

    def viewed(self, view: Callable[[Value], Value]) -> "LazyMapping[Value]":
        """The same mapping, sharing what has been computed, whose values pass through `view` when read."""
        twin = copy.copy(self)
        twin._view = view
        return twin

    @cached_property
    def _order(self) -> list[Any]:
        return list(self._keys)

    def _key_of(self, key: Any) -> Any:
        if key not in self._keys and isinstance(key, int | np.integer):
            if not -len(self) <= key < len(self):
                raise KeyError(f"There is no position {key} among {len(self)}. Positions count from 0.")
            return self._order[key]
        if key not in self._keys:
            raise KeyError(f"There is no {key!r}. {nearest(key, list(self._keys)[:200])}")
        return key

    def _part(self, chosen: Any) -> "LazyMapping[Value]":
        if isinstance(chosen, slice):
            keys = self._order[chosen]
        elif np.asarray(chosen).dtype == bool:
            keys = [self._order[place] for place in np.arange(len(self))[np.asarray(chosen)]]
        else:
            keys = [self._key_of(key) for key in chosen]
        if all(isinstance(key, str) for key in keys):
            return LazyMapping(keys, self.__getitem__)
        return LazyMapping(range(len(keys)), lambda place: self[keys[place]])

    def __getattr__(self, name: str) -> Value:
        if not name.startswith("_"):
            for key in self._keys:
                if str(key).replace(".", "_") == name:
                    return self[key]
        advice = "" if name.startswith("_") else nearest(name, self._order[:200])
        raise AttributeError(f"There is no entry {name!r}. {advice}")

    def get(self, key: object, default: object = None) -> Any:
        """The value of `key`, which is never read as a position, or else `default`."""
        return self[key] if key in self._keys else default

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"<mapping with the keys {some(map(repr, self._keys), 10)}>"


class RowMapping(LazyMapping[Value]):
    """A value for each row of a table, by its position or by R-INLA's label, such as ``"index.1"`` for the first."""

    def _key_of(self, key: Any) -> Any:
        if not isinstance(key, str) or not (
            label := re.fullmatch(r"(?:index|(?:fitted[._])?A?Predictor)[._](\d+)", key)
        ):
            return super()._key_of(key)
        if not 1 <= int(label[1]) <= len(self):
            raise KeyError(f"There is no {key!r}. Such labels count from 1 to {len(self)}.")
        return int(label[1]) - 1

    def __getattr__(self, name: str) -> Value:
        if not name.startswith("_"):
            with suppress(KeyError):
                return self[name]
        return super().__getattr__(name)


class Evidence(float):
    """A log marginal likelihood: a float that says so when it is indexed, since R-INLA gives two values."""

    __iter__ = None

    def __getitem__(self, key: object) -> float:
        raise InputError(f"mlik is one number here, so write fit.mlik in place of fit.mlik[{key!r}].")


def columns_for(levels: Sequence[float]) -> list[str]:
    return ["mean", "sd", *(f"{level:.10g}quant" for level in levels), "mode"]


@lru_cache
def _header(*levels: float) -> pd.Index:
    """An index of strings takes longer to make than the rest of a small table."""
    return pd.Index(columns_for(levels))


def table(values: Floats, levels: Sequence[float], index: Any = None) -> pd.DataFrame:
    return pd.DataFrame(values, index=index, columns=_header(*levels).copy(deep=True), copy=False)


def with_cdf(summary: pd.DataFrame, mixture: Mixture, points: Sequence[float], shown: Any = None) -> pd.DataFrame:
    """The table with a column such as ``0cdf``, the probability of 0 or less, for each point.

    The columns are named after the values `shown`, if the table has the points on another scale.
    """
    for point, name in zip(points, points if shown is None else shown, strict=True):
        summary[f"{name + 0.0:.6g}cdf"] = mixture.cdf(point)
    return summary


def fixed_table(solution: Solution) -> pd.DataFrame:
    levels = solution.call.model_controls.fixed.quantiles or solution.quantiles
    summary = table(solution.shown.fixed.summary(levels), levels, list(solution.model.arrangement.fixed))
    return with_cdf(summary, solution.shown.fixed, solution.call.model_controls.fixed.cdf)


def predictor_levels(solution: Solution) -> Sequence[float]:
    """The levels of the quantiles of the linear predictor and the fitted values."""
    return solution.call.model_controls.predictor.quantiles or solution.quantiles


def predictor_table(solution: Solution, predictor: Floats, fitted: bool) -> pd.DataFrame:
    """The table of the linear predictor, whose summary is `predictor`, or of the `fitted` values."""
    values = fitted_values(solution, predictor) if fitted else predictor.copy()
    summary = table(values, predictor_levels(solution), solution.model.labels)
    points = np.array(solution.call.model_controls.predictor.cdf)
    families = [part.family for part in solution.model.lgm.likelihoods]
    # A column of fitted values is named on their scale, so all rows must share one link.
    if not len(points) or (fitted and len({family.link.name for family in families}) > 1):
        return summary
    shown = families[0].inverse_link(points) if fitted else None
    return with_cdf(summary, solution.shown.predictor, points.tolist(), shown)


def random_table(solution: Solution, name: str) -> pd.DataFrame:
    ids = solution.effect(name).ids
    mixture = solution.shown.term(name)
    levels = own_quantiles(solution.effect(name).options) or solution.quantiles
    columns = dict(zip(columns_for(levels), mixture.summary(levels).T, strict=True))
    points = read_cdf(solution.effect(name).options.get("cdf"), f"f({name})")
    return with_cdf(pd.DataFrame({"ID": ids["ID"], **columns, **ids}), mixture, points)


def fitted_values(solution: Solution, predictor: Floats) -> Floats:
    """The summary of each row's inverse link, from that of the linear predictor."""
    fitted, owners = predictor.copy(), solution.model.likelihood_of_row
    for k, part in enumerate(solution.model.lgm.likelihoods):
        if part.family.link.name != "identity":
            rows = slice(None) if (owners == k).all() else np.flatnonzero(owners == k)
            mixture = solution.shown.predictor.take(rows)
            fitted[rows] = mixture.mapped_summary(part.family.inverse_link, predictor_levels(solution), predictor[rows])
    if (owners < 0).any():
        warn(
            f"Rows {some(solution.model.labels[owners < 0])} have no response, so their family is not known, and their"
            " fitted values stay on the link scale. Name it with control_predictor={'link': ...}."
        )
    return fitted


def hyperparameter_table(solution: Solution, internal: bool) -> pd.DataFrame:
    lgm, levels = solution.model.lgm, solution.quantiles
    free = [lgm.hyperparameters[k] for k in lgm.free]
    rows = [
        density_summary(theta, density, IDENTITY if internal else h.transform, levels)
        for h, (theta, density) in zip(free, solution.posterior.marginals, strict=True)
    ]
    if solution.chains is not None:
        for row, h, draws in zip(rows, free, solution.chains.pooled.T, strict=False):
            with np.errstate(all="ignore"):
                values = draws if internal else h.transform.to_user(draws)
                row[:-1] = values.mean(), values.std(), *np.quantile(values, levels)
    names = [h.internal_label if internal else h.label for h in free]
    return table(np.reshape(rows, (len(free), len(levels) + 3)), levels, names)


def density_summary(theta: Floats, density: Floats, transform: Transform, levels: Sequence[float]) -> Floats:
    """One row of a table for an increasing function of θ, from θ's density on a fine grid."""
    with np.errstate(all="ignore"):
        # The gap before each point, and then the one after the last.
        gaps = np.concatenate([[0], theta[1:] - theta[:-1], [0]])
        mass = density * (gaps[1:] + gaps[:-1])
        mass, values = mass / mass.sum(), np.where(density > 0, transform.to_user(theta), 0)
        mean = mass @ values
        cumulative = np.concatenate([[0], gaps[1:-1] * (density[1:] + density[:-1])]).cumsum()
        quantiles = transform.to_user(np.interp(levels, cumulative / cumulative[-1], theta))
        heights = np.log(density / transform.slope(theta))
        mode = transform.to_user(highest_point(theta, np.where(np.isfinite(heights), heights, -np.inf)))
        return np.array([mean, np.sqrt(mass @ (values - mean) ** 2), *quantiles, mode])


def summary_of_draws(ordered: Floats, levels: Sequence[float], discrete: bool) -> Floats:
    """A table's rows, from the sorted draws of each."""
    count = ordered.shape[1]
    quantiles = ordered[:, np.minimum(np.ceil(np.array(levels) * count).astype(int) - 1, count - 1)]
    # The middle of the shortest interval that holds a fifth of the draws, or the longest run of equal ones.
    if discrete:
        begins = np.where(np.diff(ordered, prepend=-np.inf) > 0, np.arange(count), 0)
        top = (np.arange(count) - np.maximum.accumulate(begins, axis=1)).argmax(axis=1)
    else:
        top = (ordered[:, count // 5 :] - ordered[:, : count - count // 5]).argmin(axis=1) + count // 10
    return np.column_stack([ordered.mean(axis=1), ordered.std(axis=1), quantiles, ordered[np.arange(len(top)), top]])


def tidy_table(sections: Mapping[tuple[str, str | None], pd.DataFrame]) -> pd.DataFrame:
    """One long frame from tables keyed by their kind and, for a random term, its name."""
    frames = [
        section.drop(columns=section.filter(regex=r"\dcdf$").columns).assign(kind=kind, term=name or section.index)
        for (kind, name), section in sections.items()
        if len(section)
    ]
    levels = {key: float(key[:-5]) for frame in frames for key in frame.filter(regex=r"\dquant$")}
    names = {key: f"q{100 * level:.10g}".replace(".", "_") for key, level in levels.items()}
    numbers, first = ["mean", "sd", *names, "mode"], ["kind", "term", "ID"]
    typed = [each.astype({key: object for key in each if key not in (*numbers, "kind", "term")}) for each in frames]
    whole = pd.concat(typed, ignore_index=True)
    whole = whole.reindex(columns=[*first, *(key for key in whole if key not in (*first, *numbers)), *numbers])
    return whole.rename(columns={"ID": "level", **names})
