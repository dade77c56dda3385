"""Integration over the hyperparameters."""

from pyinla.engine.controls import EngineControls
from pyinla.engine.integration.adaptive import adaptive_design
from pyinla.engine.integration.ccd import two_piece_design
from pyinla.engine.integration.design import Design
from pyinla.engine.integration.grid import grid_design
from pyinla.engine.integration.normal import may_be_normal, normal_design
from pyinla.engine.mode import Mode, mass_shares
from pyinla.engine.parallel import Workers
from pyinla.engine.search import resume
from pyinla.errors import warn

#: A point this much higher than every mode shows that the search missed one.
_HIGHER = 0.5
_MOST_RESUMPTIONS = 2


def integrate(workers: Workers, modes: list[Mode], controls: EngineControls) -> Design:
    """The design that `controls` ask for. `modes` come heaviest first, and are updated if the design finds another."""
    workers.begin("Integrating")
    mode, asked = modes[0], controls.int_strategy
    d = len(mode.trial.theta)
    # Without a proper mode there is no shape to follow, and the fit warns of that.
    if d and asked == "auto" and controls.preset != "rinla" and mode.is_peaked:
        is_tried = workers.space.iterative is not None and may_be_normal(modes, controls)
        return (normal_design(workers, mode, controls) if is_tried else None) or _adaptive(workers, modes, controls)
    if (left_out := 1 - mass_shares(modes)[0]) > 0.05:
        warn(
            f"The posterior has {len(modes)} modes, and int.strategy={asked!r} is centred on the heaviest."
            f" The others hold {left_out:.0%} of the mass. The default takes in all of them."
        )
    if not d or asked == "eb":
        return two_piece_design(workers, mode, controls, "eb")
    if asked == "grid" or d == 1:
        return grid_design(workers, mode, controls)
    return two_piece_design(workers, mode, controls, "grid" if d == 2 and asked == "auto" else "ccd")


def _adaptive(workers: Workers, modes: list[Mode], controls: EngineControls) -> Design:
    design = adaptive_design(workers, modes, controls)
    for _ in range(_MOST_RESUMPTIONS):
        best = max(design.points, key=lambda point: point.value)
        if best.value < max(mode.trial.value for mode in modes) + _HIGHER:
            break
        if (found := resume(workers, modes, best.theta)) == modes:
            break
        modes[:] = found
        design = adaptive_design(workers, modes, controls)
    return design
