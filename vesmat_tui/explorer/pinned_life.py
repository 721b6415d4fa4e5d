"""The pinned model's mean field, and one of its compartments, for the Trace and Phase views to draw too."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from vesmat.model import Model
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.workers import ENGINES, Job, KeyedJob

if TYPE_CHECKING:
    import numpy as np

    from vesmat.engines.theory.portrait import Portrait

_TIMES = 600
_EVENTS_PER_BLOCK = 4096
# The path is drawn no further than this many events, which take about a second.
_MAX_EVENTS = 20_000_000


class PinnedLife(NamedTuple):
    portrait: "Portrait"
    t: "np.ndarray"
    size: "np.ndarray"
    """The size in vesicles at each time."""
    matured: bool
    """Whether the compartment matured at the last of these times."""


@functools.lru_cache(maxsize=1)
def _sound_portrait(model: Model) -> "Portrait":
    from vesmat.engines.soundness import require_sound
    from vesmat.engines.theory.portrait import portrait

    require_sound(model)
    return portrait(model)


def _simulate(model: Model, seed: int, window: tuple[float, float], job: Job) -> PinnedLife:
    """Sample the life that `vesmat trace --seed` gives, at even times across the window."""
    job.needs(ENGINES)
    import numpy as np

    from vesmat.engines.simulation.tracing import event_blocks
    from vesmat.paths import PathSettings

    portrait = _sound_portrait(model)
    settings = PathSettings.parse(model, seed=seed, max_events=_MAX_EVENTS)
    times = np.linspace(*window, _TIMES)
    sizes: list[float] = []
    last_size = 1.0
    for block in event_blocks(model, settings, 0, job.control, _EVENTS_PER_BLOCK, np.zeros((1, 5))):
        if len(block) == 0:
            continue
        t, a, b, _ = block.T
        size_before_event = np.append(last_size, (a + b) / model.nv)
        due = times[len(sizes) : np.searchsorted(times, t[-1])]
        sizes.extend(size_before_event[np.searchsorted(t, due, side="right")])
        last_size = size_before_event[-1]
        if len(sizes) == _TIMES:
            break
        if a[-1] == 0 and sizes:
            return PinnedLife(portrait, np.append(times[: len(sizes)], t[-1]), np.append(sizes, last_size), True)
    return PinnedLife(portrait, times[: len(sizes)], np.array(sizes), False)


class PinnedFollower:
    """Keeps a life of the pinned model with the seed and the time window of the life on screen."""

    def __init__(self, session: Session, on_change: Callable[[], None]) -> None:
        self._session = session
        self._on_change = on_change
        self._model: Model | None = None
        self._seed = 0
        self.job: KeyedJob[PinnedLife] = KeyedJob(session.workers, "the pinned life", self._received, is_awaited=False)
        self.life: PinnedLife | None = None
        """It stays on screen while it is sampled again for a new window."""

    def follow(self, seed: int, window: tuple[float, float]) -> None:
        model = self._session.pinned
        if model != self._model:
            self.life = None
        elif self.life and seed != self._seed:
            self.life = self.life._replace(t=self.life.t[:0], size=self.life.size[:0], matured=False)
        self._model = model
        self._seed = seed
        self.job.update(
            model and (model, seed, window), lambda job: _simulate(model, seed, window, job) if model else None, model
        )

    def _received(self) -> None:
        self.life = self.job.value
        self._on_change()
