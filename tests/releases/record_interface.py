"""Records what a release promises to programs: its names, signatures and command line, one entry a line.

Run it once for each release, from the root of that release's checkout. It never replaces a record.
"""

import argparse
import ast
import inspect
import pkgutil
import re
import runpy
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import pyinla

#: The packages whose classes the API reference lists under "What a fit returns".
RESULT_PACKAGES = ("pyinla.results.prediction", "pyinla.results.draws", "pyinla.results.checks")
#: Users receive these and never construct them, so their constructors are free to change.
RECEIVED = {
    *("Fit", "Prediction", "Samples", "Excursions", "Cpo", "Diagnosis", "GroupCv", "PredictiveCheck"),
    *("EntropyDesign", "ExceedanceDesign", "SequentialDesign", "SurvivalCurves"),
}
OPERATORS = ("__call__", "__getitem__", "__iter__", "__len__")


@cache
def examples():
    """One object of each kind that users hold, since only an instance shows the attributes that `__init__` sets."""
    rng, square = np.random.default_rng(1), (0, 0, 1, 1)
    points = rng.random((30, 2))
    data = pd.DataFrame({"x": points[:, 0], "y": np.sin(4 * points[:, 0]) + rng.normal(0, 0.2, 30)})
    quick = {"control_inla": {"int_strategy": "eb"}}
    mesh = pyinla.Mesh([(0, 0), (1, 0), (0, 1), (1, 1)], [(0, 1, 2), (1, 3, 2)])
    line = pyinla.mesh_1d(np.linspace(-1, 2, 13))
    stack = pyinla.stack({"y": [4, 5]}, 1, {"m": 1}, tag="est")
    shot_noise = pyinla.ShotNoise(0.05, 0.02, memory=1)
    network = pyinla.design.Network([[0.5, np.nan], [-0.1, np.nan]], scale=[[2, 1], [1, 2]], degrees=5)
    with warnings.catch_warnings(action="ignore", category=pyinla.InlaWarning):
        fit = pyinla.inla('y ~ f(x, model="spde", mesh=line)', data=data, env={"line": line}, **quick)
        hurdle = pyinla.hurdle("y ~ x", data.clip(lower=0), **quick)
        shot_fit = pyinla.fit_shot_noise(shot_noise.simulate(square, [100] * 4, rng=1), square, range(4), memory=1)
        return {
            "Cpo": fit.cpo,
            "Diagnosis": fit.diagnose(),
            "Dic": fit.dic,
            "EntropyDesign": pyinla.design.entropy(np.eye(3), gauged=[0], add=1),
            "Envelopes": shot_fit.envelopes(3, rng=1),
            "ExceedanceDesign": pyinla.design.exceedance([[60, 20], [10, 55]], threshold=50, add=1),
            "Excursions": fit.excursions(0, n=100, rng=1),
            "FiniteElements": mesh.fem,
            "Fit": fit,
            "Graph": pyinla.read_graph(1 - np.eye(2)),
            "GroupCv": fit.group_cv(),
            "HurdleFit": hurdle,
            "HurdlePrediction": hurdle.predict({"x": [0.5]}, rng=1),
            "LatticeCounts": pyinla.lattice_counts(points, square, cell=0.5),
            "Likelihood": pyinla.Likelihood("y ~ x"),
            "Lincombs": pyinla.make_lincomb(x=1),
            "Marginal": fit.marginals_fixed["(Intercept)"],
            "Mesh": mesh,
            "Mesh1D": line,
            "MeshProjector": pyinla.mesh_projector(mesh, dims=(2, 2)),
            "Mode": fit.mode,
            "MultivariateT": network.predictive(given=[0.8]),
            "Network": network,
            "PointProcess": pyinla.PointProcess("~ 1", points, square, mesh),
            "Prediction": fit.predict({"x": [0.5]}),
            "PredictiveCheck": fit.predictive_check(n=20, rng=1),
            "Report": fit.summary(),
            "Samples": fit.sample(2, rng=1),
            "SequentialDesign": pyinla.design.next_site(fit, pd.DataFrame({"x": [0.1, 0.9]})),
            "Sheet": pyinla.doc("rw1", "latent"),
            "ShotNoise": shot_noise,
            "ShotNoiseFit": shot_fit,
            "SpaceTimeField": pyinla.spde_heat(line, range(3), prior_range=(1, 0.05), prior_sigma=(2, 0.05)),
            "SpdeResult": pyinla.spde2_result(fit, "x"),
            "Stack": stack,
            "StackData": pyinla.stack_data(stack),
            "StackIndex": pyinla.stack_index(stack, "est"),
            "Survival": pyinla.surv([1.0, 2.0], [1, 0]),
            "Waic": fit.waic,
        }


class _Source(str):
    """Text that a signature prints without quotes."""

    def __repr__(self):
        return str(self)


def _default_as_source(value):
    if value is inspect.Parameter.empty:
        return value
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return _Source(repr(value) if isinstance(value, float) else "...")
    return value


def signature_of(function):
    """The parameters without annotations or `self`. A default that is not a literal is written as `...`."""
    parameters = [
        each.replace(annotation=each.empty, default=_default_as_source(each.default))
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters))


def describe(path):
    """The signature at a path, or "" for a value. `pyinla.x.y` is imported, and `Fit.y` is read from an example."""
    owner_path, name = path.rsplit(".", 1)
    owner = pkgutil.resolve_name(owner_path) if owner_path.startswith("pyinla") else examples()[owner_path]
    if not inspect.ismodule(owner):
        if name in _declared(owner) and not inspect.isroutine(inspect.getattr_static(owner, name, None)):
            return ""
        # A static look-up does not compute a property.
        member = inspect.getattr_static(owner, name)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        return signature_of(getattr(owner, name)) if is_method else ""
    found = pkgutil.resolve_name(path)
    if inspect.isclass(found):
        return "" if name in RECEIVED or issubclass(found, Exception) else signature_of(found)
    return signature_of(found) if inspect.isfunction(found) else ""


def _lineage(owner):
    return (owner if inspect.isclass(owner) else type(owner)).__mro__


def _declared(owner):
    """The attributes that a class annotates, which need not have a value until it has an instance."""
    return {name for kind in _lineage(owner) for name in inspect.get_annotations(kind)}


def _members(owner):
    ours = [kind for kind in _lineage(owner) if kind.__module__.startswith("pyinla")]
    names = {name for kind in ours for name in (*vars(kind), *inspect.get_annotations(kind))}
    names |= set(getattr(owner, "__dict__", ()))
    return sorted(name for name in names if not name.startswith("_") or name in OPERATORS)


def command_line():
    """Each argument of the command and of its subcommands, with what it takes."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            runpy.run_module("pyinla", run_name="__main__")
        except SystemExit:
            parser = parse.call_args.args[0]
    return dict(_arguments(parser, "$ pyinla"))


def _arguments(parser, command):
    position = 0
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, subcommand in action.choices.items():
                yield from _arguments(subcommand, f"{command} {name}")
            continue
        takes = {"nargs": action.nargs, "default": action.default, "required": action.required}
        position += not action.option_strings
        for flag in action.option_strings or [f"<{position}:{action.dest}>"]:
            yield f"{command} {flag}", repr(takes)
            for choice in action.choices or ():
                yield f"{command} {flag}={choice}", repr(takes)


def _paths_used_in(files):
    for file in files:
        text = file.read_text(encoding="utf-8")
        for module, names in re.findall(r"(?:^|\"|>>> )from (pyinla[\w.]*) import ([\w, ]+)", text, re.MULTILINE):
            if file.suffix != ".py" or f">>> from {module} import {names}" in text:
                yield from (f"{module}.{name.split()[0]}" for name in names.split(","))
        if file.suffix != ".py":
            yield from re.findall(r"\b(pyinla(?:\.\w+){2,})\(", text)


def _exports(package):
    return [f"{package}.{name}" for name in pkgutil.resolve_name(package).__all__]


def sections(root):
    """The paths to record, under the heading that says why each is promised."""
    reference = ["pyinla.__version__", *_exports("pyinla"), *_exports("pyinla.datasets"), *_exports("pyinla.design")]
    for package in RESULT_PACKAGES:
        reference += [path for path in _exports(package) if inspect.isclass(pkgutil.resolve_name(path))]
    manual = set(_paths_used_in([root / "README.md", *root.glob("docs/*.md"), *root.glob("tutorials/**/*.ipynb")]))
    doctests = set(_paths_used_in(root.glob("pyinla/**/*.py")))
    classes = {path: found for path in reference if inspect.isclass(found := pkgutil.resolve_name(path))}
    owners = {path: kind for path, kind in classes.items() if kind.__name__ not in examples()} | examples()
    return {
        "The API reference": reference,
        "Other imports of the manual and the notebooks": sorted(manual - set(reference)),
        "Other imports of the doctests": sorted(doctests - manual - set(reference)),
        "Methods and attributes": [f"{path}.{name}" for path, owner in owners.items() for name in _members(owner)],
    }


if __name__ == "__main__":
    lines = []
    for heading, paths in sections(Path.cwd()).items():
        lines += [f"# {heading}", *(path + describe(path) for path in paths)]
    lines += ["# The command", *(f"{flag} {takes}" for flag, takes in command_line().items())]
    with Path(__file__).with_name(f"interface-{pyinla.__version__}.txt").open("x", encoding="utf-8") as record:
        record.write("\n".join(lines) + "\n")
