"""The processor time of a fit on one thread, and of the calls that follow it.

With --large, a map of 300,000 areas is added, which takes some minutes.
"""

import gc
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

import pyinla


def areas(rng, side=170):
    line = sp.diags([1.0, 1.0], [-1, 1], (side, side))
    i = np.arange(side**2)
    y = rng.poisson(np.exp(1 + 0.5 * np.sin(i % side / 9) + rng.normal(0, 0.2, len(i))))
    env = {"graph": sp.csr_array(sp.kronsum(line, line))}
    return {
        "formula": "y ~ f(i, model='bym2', graph=graph)",
        "family": "poisson",
        "data": {"i": i + 1, "y": y},
        "env": env,
    }


def cox(rng, n=8000):
    x, end = rng.normal(size=n), rng.uniform(0.3, 2, n)
    time = rng.exponential(np.exp(-0.5 * x)) ** 0.7
    return {
        "formula": "surv(t, d) ~ x",
        "family": "coxph",
        "data": {"x": x, "t": np.minimum(time, end), "d": time < end},
    }


def mixed(rng, family, n):
    x, g = rng.normal(size=n), rng.integers(0, 200, n)
    eta = 0.5 * x + rng.normal(0, 0.5, 200)[g]
    responses = {
        "gaussian": rng.normal(eta),
        "binomial": rng.logistic(eta) > 0,
        "nbinomial": rng.poisson(rng.gamma(2, np.exp(eta))),
        "tweedie": rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
    }
    return {"formula": "y ~ x + (1 | g)", "family": family, "data": {"x": x, "g": g, "y": responses[family]}}


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def seconds_of(model, path):
    seconds, fit = timed(lambda: pyinla.inla(**model, num_threads=1))
    calls = {
        "tables": lambda: (fit.tidy(), fit.summary_fitted_values),
        "waic": lambda: fit.waic,
        "cpo": lambda: fit.cpo,
        "diagnose": fit.diagnose,
        "save": lambda: fit.save(path),
        "sample(100)": lambda: fit.sample(100, rng=1),
        "sample(1000)": lambda: fit.sample(1000, rng=1),
    }
    return {"fit": seconds} | {name: timed(call)[0] for name, call in calls.items()}


def row_of(model, path):
    seconds = seconds_of(model, path)
    # With the fit gone, loading shares nothing with it, as in a new process.
    gc.collect()
    return seconds | {"load": timed(pyinla.load, path)[0]}


def main():
    warnings.simplefilter("ignore", pyinla.InlaWarning)
    rng = np.random.default_rng(0)
    sizes = {"gaussian": 200_000, "binomial": 50_000, "nbinomial": 30_000, "tweedie": 3000}
    models = {"bym2, 28,900 areas": areas(rng), "Cox, 8,000 subjects": cox(rng)}
    models |= {f"{family}, {n:,} rows": mixed(rng, family, n) for family, n in sizes.items()}
    if "--large" in sys.argv:
        models["bym2, 300,304 areas, eb"] = areas(rng, 548) | {"control_inla": {"int_strategy": "eb"}}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.inla"
        # These load the compiled routines.
        for model in (areas(rng, 10), cox(rng, 100), mixed(rng, "binomial", 500)):
            row_of(model, path)
        table = {name: row_of(model, path) for name, model in models.items()}
    print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main()
