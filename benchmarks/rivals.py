"""The model in each general simulator, set up as favourably as we know how.

For events per second, a peer runs one endless path, with mass action wherever that is possible, so that it pays nothing
for starting runs or for stopping at A = 0. For whole ensembles its rates must vanish at A = 0, and a slow reaction that
counts ticks measures the lifetime without recording events.
"""

import os
import sysconfig
import time
from typing import Any

import numpy as np

from vesmat import Model

TICK = 0.1
_FOREVER = 1e6
_ALIVE = "A/(A+0.000000001)"

HILL_FUSION = Model(size=50, ratio=12, fusion="1 - hill(phi, 0.9, 4)")
# The factor of each fusion law that is not constant, as the peers read it. It is filled in with a small number that
# keeps a path endless, or else with 0.0, without which GillesPy2 would divide whole numbers.
_FUSION_FACTORS = {
    "homotypic": "(A+{0})/(A+B+{0})",
    HILL_FUSION.fusion: "0.6561/(0.6561+(B/(A+B+{0}))^4)",
}


def _reactions(model: Model, endless: bool) -> list[tuple[float | str, list[str], list[str]]]:
    """Each reaction's rate constant or expression, reactants and products."""
    factor = _FUSION_FACTORS.get(model.fusion)
    if endless:
        fusion = f"{model.j}*{factor.format(0.01)}" if factor else model.j
        return [(fusion, [], ["A"]), (model.km, ["A"], ["B"]), (model.k, ["B"], ["V"])]
    if model.fusion == "homotypic":
        fusion = f"{model.j}*A/(A+B)"
    else:
        fusion = f"{model.j}*{_ALIVE}*{factor.format(0.0)}" if factor else f"{model.j}*{_ALIVE}"
    budding = f"{model.k}*B*{_ALIVE}"
    tick = f"{TICK}*{_ALIVE}"
    return [(fusion, [], ["A"]), (model.km, ["A"], ["B"]), (budding, ["B"], ["V"]), (tick, [], ["T"])]


class Rival:
    """Making one does all its compiling, which `setup_seconds` records."""

    def __init__(self, model: Model, endless: bool) -> None:
        started = time.perf_counter()
        self._model = model
        self._build(_reactions(model, endless))
        self.setup_seconds = time.perf_counter() - started

    def _build(self, reactions: list[Any]) -> None:
        raise NotImplementedError

    def ends(self, runs: int, until: float = _FOREVER) -> np.ndarray:
        """A row of A, B, V and T for each run."""
        raise NotImplementedError

    def seconds_per_event(self, events: float) -> float:
        started = time.perf_counter()
        a, b, vesicles, _ = self.ends(1, round(events / 3 / self._model.k / self._model.size))[0]
        return (time.perf_counter() - started) / (3 * vesicles + 2 * b + a)


class Rebop(Rival):
    def _build(self, reactions: list[Any]) -> None:
        import rebop

        self._system = rebop.Gillespie()
        for reaction in reactions:
            self._system.add_reaction(*reaction)
        self._system.gillespie.set_init({"A": 1})

    def ends(self, runs: int, until: float = _FOREVER) -> np.ndarray:
        # The compiled object is called directly, since its wrapper spends a millisecond a run on xarray.
        run = self._system.gillespie.run
        results = (run(until, 1, params={}, seed=seed)[1] for seed in range(runs))
        return np.array([[result.get(name, [0])[-1] for name in "ABVT"] for result in results], float)


class GillesPy2(Rival):
    def _build(self, reactions: list[Any]) -> None:
        import gillespy2

        os.environ["PATH"] += os.pathsep + sysconfig.get_path("scripts")  # where it looks for SCons
        system = gillespy2.Model()
        system.add_species([gillespy2.Species(name, int(name == "A"), mode="discrete") for name in "ABVT"])
        for i, (rate, taken, made) in enumerate(reactions):
            law = (
                {"propensity_function": rate} if isinstance(rate, str) else {"rate": gillespy2.Parameter(f"r{i}", rate)}
            )
            system.add_parameter(list(law.values()) if "rate" in law else [])
            system.add_reaction(gillespy2.Reaction(f"R{i}", dict.fromkeys(taken, 1), dict.fromkeys(made, 1), **law))
        self._solver = gillespy2.SSACSolver(system, variable=False)

    def ends(self, runs: int, until: float = _FOREVER) -> np.ndarray:
        self._solver.model.timespan(np.array([0.0, until]))
        results = self._solver.run(number_of_trajectories=runs, seed=1)
        return np.array([[result[name][-1] for name in "ABVT"] for result in results], float)


class RoadRunner(Rival):
    def _build(self, reactions: list[Any]) -> None:
        import roadrunner

        runner = self._runner = roadrunner.RoadRunner()
        runner.addCompartment("cell", 1.0, False)
        for name in "ABVT":
            runner.addSpecies(
                name, "cell", initAmount=float(name == "A"), hasOnlySubstanceUnits=True, forceRegenerate=False
            )
        for i, (rate, taken, made) in enumerate(reactions):
            runner.addReaction(
                f"R{i}", taken, made, rate if isinstance(rate, str) else "*".join([str(rate), *taken]), False
            )
        runner.regenerateModel()
        runner.setIntegrator("gillespie")
        runner.timeCourseSelections = list("ABVT")
        runner.integrator.seed = 1
        runner.integrator.variable_step_size = False

    def ends(self, runs: int, until: float = _FOREVER) -> np.ndarray:
        rows = []
        for _ in range(runs):
            self._runner.model.setFloatingSpeciesAmounts(np.array([1.0, 0, 0, 0]))
            rows.append(np.array(self._runner.simulate(0, until, 2))[-1])
        return np.array(rows)


RIVALS = {"rebop": Rebop, "GillesPy2": GillesPy2, "libRoadRunner": RoadRunner}
