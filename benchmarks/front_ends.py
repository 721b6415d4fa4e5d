"""Each command on a small and a large case: in a shell, in a running Python, and in a running explorer.

python benchmarks/front_ends.py [COMMAND ...]
"""

import asyncio
import os
import shlex
import sys
import tempfile
import time
from pathlib import Path

from timing import command, prepare

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import vesmat
from driving import explorer, press, settled, until
from vesmat import Model
from vesmat_tui.explorer.jobs import CURVES_JOB
from vesmat_tui.explorer.opened_files import open_paths
from vesmat_tui.recipe import Recipe

SMALL = Model(fusion="homotypic", size=14, ratio=4.2, alpha=1.5)
LARGE = Model(fusion="homotypic", size=470, ratio=21, alpha=1.5, budding="saturating")
# The keys that lead to each command's view. The view itself says which command it stands for.
VIEWS = {"run": "2", "cargo": "2g", "scan": "3", "theory": "4", "population": "5", "sensitivity": "7", "fit": "6"}
TRACKS = {SMALL: 25, LARGE: 600}


def without_a_view(name: str, model: Model) -> Recipe:
    options = {
        "trace": {"runs": 10 * TRACKS[model], "points": 200, "until": 30},
        "boundary": {"axes": {"size": f"{model.size / 2}:{model.size}:5"}},
        "infer": {"tau": 30, "j": f"{model.j / 2}:{model.j}", "k": f"{model.k / 2}:{model.k}"},
        "film": {"tracks": TRACKS[model]},
        "plan": {"tracks": TRACKS[model]},
    }[name]
    varying = {"boundary": ["size"], "infer": ["j", "k"]}.get(name, ())
    return Recipe(name, model, options | {"seed": 1}, varying=varying)


async def in_the_explorer(name: str, model: Model) -> tuple[float, Recipe]:
    """The wait from the key until nothing is awaited. The map goes on to refine its simulated cells after that."""
    app = explorer(model)
    app.playback.paused = True
    async with app.run_test(size=(120, 40)) as pilot:
        await settled(pilot)
        app.session.workers.cancel(CURVES_JOB)
        started = time.perf_counter()
        if name == "fit":
            app.perform(lambda: app.views.show_file(open_paths(["film.csv"], Model(), {})))
        else:
            await press(pilot, *VIEWS[name])
        await until(pilot, lambda: not app.session.workers.awaited() and app.view.scene())
        return time.perf_counter() - started, app.view.recipe()


def in_python(recipe: Recipe) -> float:
    _, call, _ = recipe.python().splitlines()
    started = time.perf_counter()
    exec(call, {"vesmat": vesmat})
    return time.perf_counter() - started


def main() -> None:
    prepare()
    print("Seconds in a shell (and megabytes), in Python, and in the explorer")
    for name in sys.argv[1:] or [*VIEWS, "trace", "boundary", "infer", "film", "plan"]:
        for size, model in (("small", SMALL), ("large", LARGE)):
            if name == "fit":
                vesmat.save(vesmat.film(model, tracks=TRACKS[model], seed=1), "film.csv", force=True)
            if name not in VIEWS:
                waited, recipe = float("nan"), without_a_view(name, model)
            else:
                waited, recipe = asyncio.run(in_the_explorer(name, model))
            seconds, megabytes = command(*shlex.split(recipe.shell())[1:], "--json")
            print(f"{name}, {size}: {seconds:.1f} ({megabytes:.0f}), {in_python(recipe):.2f}, {waited:.2f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
