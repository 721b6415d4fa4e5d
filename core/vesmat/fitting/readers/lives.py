"""Which lives can be fitted, and how long each counts.

To the fit, a life of n frames lasts n intervals. Trackers give the time from the first frame to the last, which is one
interval less. So `duration` is as the file has it, and `lifetime` has a frame added where that is clearly lacking.

A film shows only part of some lives. A compartment that is there in the first frame has an unknown age, so it is left
out. One that is still there in the last frame is censored. Files seldom say when their film began and ended. Unless the
user does, the earliest and the latest time of any track stand for that. If the tracks were shifted in time to line up,
or each has its own file, the film's ends cannot be seen, and neither is guessed.
"""

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message
from vesmat.fitting.readers.account import Account
from vesmat.fitting.readers.options import Named
from vesmat.model.units import FRAME, seconds_in
from vesmat.reporting.numbers import number

_BEFORE_THE_FILM = "began before the film"
# A grid that is finer than this share of the mean time makes no difference to a fit.
_FINEST_GRID = 1 / 300
# Differences up to this multiple of the smallest are taken for one step of the grid, written with rounding errors.
_ONE_STEP = 1.3
# Times are on a grid if none is further from it than this share of a step.
_GRID_TOLERANCE = 0.05
# Fewer distinct times than this may lie on a grid by chance.
_FEWEST_TIMES_FOR_GRID = 4
# A movie with fewer lives than this is given the frame interval of its whole group.
_FEWEST_FOR_OWN_INTERVAL = 10
# One frame more or less is worth a note if it is over this share of the mean lifetime.
_NOTABLE_FRAME = 0.02
# Gaps can make an aligned track start late. Tracks still count as aligned if their starts differ by no more than this
# many frames, and by no more than this share of the mean duration.
_ALIGNED_WITHIN_FRAMES = 3
_ALIGNED_WITHIN_SHARE = 0.15
# If this many aligned tracks share the latest end, the film may have cut them off, and the user is told.
_SUSPICIOUSLY_MANY_ENDS = 3
# Tracks are no lives if this share of them span their whole movie. Fewer than so many may agree by chance.
_NEARLY_ALL = 0.9
_FEWEST_TO_AGREE = 5


def leave_out(lives: pd.DataFrame, applies: pd.Series, reason: str) -> None:
    """Each life is counted once, under the first reason that applies."""
    lives.loc[applies & (lives.reason == ""), "reason"] = reason


def _grid_step(times: np.ndarray) -> float:
    """The interval of which all the times are multiples, or 0 if there is none."""
    distinct = np.unique(times[times > 0])
    differences = np.diff(distinct, prepend=0)
    differences = differences[differences > _FINEST_GRID * distinct.mean()] if len(distinct) else distinct
    if not len(differences):
        return 0.0
    multiples = np.rint(distinct / np.median(differences[differences < _ONE_STEP * differences.min()]))
    step = float(distinct @ multiples / max(multiples @ multiples, 1))
    return step if step and np.abs(distinct / step - multiples).max() < _GRID_TOLERANCE else 0.0


def _frame_interval(times: np.ndarray, unit: str | None, named: Named) -> float:
    """`times` has a row for each life: its duration, start and stop. The interval is 0 if it is not known."""
    if unit == FRAME and not (times[:, 0] % 1).any():
        return 1.0
    if not np.isnan(times[:, 1] + times[:, 2]).all():
        return _grid_step(times.ravel())
    if named.interval and unit != FRAME:
        return named.interval / (seconds_in(unit or "s") or 1)
    return _grid_step(times[:, 0])


def _lacks_a_frame(times: np.ndarray, heading: str, interval: float, unit: str | None, named: Named) -> bool:
    """Whether the durations run from the first frame to the last."""
    durations, starts, stops = times.T
    if named.durations:
        return named.durations == "steps"
    if not np.isnan(starts + stops).all():
        return not np.isclose(durations, stops - starts + interval).any()
    frames = durations / (interval or np.inf)
    is_in_frames = unit == FRAME or named.interval is not None
    if not interval or np.abs(frames - np.rint(frames)).max() > 2 * _GRID_TOLERANCE:
        return False
    if not is_in_frames and len(np.unique(durations)) < _FEWEST_TIMES_FOR_GRID:
        return False
    # Whole seconds or minutes are as likely to come from rounding as from frames, unless a tracker wrote them.
    may_be_rounded = unit is not None and not is_in_frames and interval == 1 and "track" not in heading
    return not may_be_rounded and ("duration" in heading or durations.min() == 0)


def with_lifetimes(lives: pd.DataFrame, unit: str | None, named: Named, account: Account) -> pd.DataFrame:
    """Give the lives from tables of lifetimes what those from tracks have: an interval, a lifetime and their ends."""
    lives = lives.reindex(columns=lives.columns.union(["start", "stop", "split", "width"]))
    times = lives[["duration", "start", "stop"]].to_numpy()
    tables, groups, is_binned = lives.table.to_numpy(), lives.group.to_numpy(), lives.width.notna().to_numpy()
    shared = {name: _frame_interval(times[groups == name], unit, named) for name in set(groups)}
    intervals, added = np.zeros((2, len(lives)))
    for rows in lives.groupby("movie").indices.values():
        if not is_binned[rows[0]]:
            own = (
                _frame_interval(times[rows], unit, named)
                if len(rows) >= _FEWEST_FOR_OWN_INTERVAL
                else shared[groups[rows[0]]]
            )
            heading = account.parts[tables[rows[0]]].table.taken.get("lifetime", "").lower()
            intervals[rows] = own
            added[rows] = own * _lacks_a_frame(times[rows], heading, own, unit, named)
    lives = lives.assign(interval=intervals, lifetime=lives.duration + added, reason="", scene=lives.movie)
    has_span = (lives.start + lives.stop).notna()
    if named.durations == "steps" and not intervals.all():
        note = "{durations} steps added nothing, since the time between frames is not known: give {interval}."
        account.notes.append(Message(note))
    elif not named.durations and not has_span.all() and intervals.max() > _NOTABLE_FRAME * lives.duration.mean():
        note = (
            "Durations were taken to run from the first frame to the last, so one frame{} was added to each. If they "
            "count every frame, give {durations} frames."
            if added.any()
            else "Lifetimes were taken to count every frame. If they run from the first frame to the last, they are "
            "one frame{} short: give {durations} steps."
        )
        account.notes.append(Message(note, f" ({number(intervals.max())})" * (unit != FRAME)))
    if named.interval not in (None, 1) and unit is None and not has_span.any() and not (lives.duration % 1).any():
        account.warnings.append(
            "The lifetimes have no unit, and were taken for seconds. If they are frames, add (frames) to the heading."
        )
    # Starts and lifetimes give the ends only to within a frame, so they are used only with the user's own ends.
    if named.names_a_film_end:
        lives["stop"] = lives.stop.fillna(lives.start + lives.lifetime - lives.interval)
    elif "censored" not in lives and (lives.start.notna() & ~has_span).any():
        note = "The film's end censors no life here, since the table has starts but no ends. {last_frame} gives it."
        account.notes.append(Message(note))
    lives["start"] = lives.start.where(lives.stop.notna())
    lives["first"], lives["last"] = lives.start, lives.stop.where(lives.start.notna())
    lives["content"] = pd.util.hash_pandas_object(lives[["duration", "start"]].astype("f4"), index=False)
    leave_out(lives, lives.split > 0, "split or merged")
    leave_out(lives, lives.lifetime == 0, "had no duration")
    return lives


def _require_lives_within_film(lives: pd.DataFrame, named: Named, rounding: pd.Series) -> None:
    if named.names_a_film_end and lives["first"].isna().groupby(lives.movie).all().any():
        raise InputError(
            "first_frame and last_frame need to know when each life began, but the table has only lifetimes: add a "
            "column `start`, or leave them out."
        )
    if named.last_frame is not None and (lives["last"] > named.last_frame + rounding).any():
        raise InputError(
            f"last_frame = {named.last_frame:g}, but a track reaches {lives['last'].max():g}: give that or more."
        )
    if named.first_frame is None:
        return
    if (lives["first"] < named.first_frame - rounding).any():
        raise InputError(
            f"first_frame = {named.first_frame:g}, but a track starts at {lives['first'].min():g}: give that or less."
        )
    if (lives["first"] <= named.first_frame + rounding).all():
        problem = (
            "every track is there at first_frame = {:g}, and would be left out: if each track has its own clock, "
            "leave out {first_frame}."
        )
        raise InputError(Message(problem, named.first_frame))


def _refuse_whole_movies(lives: pd.DataFrame) -> None:
    """The few other tracks of such a movie are no fair sample of lives either, so nothing is fitted."""
    by_scene = lives.groupby("scene")
    spans_all = (lives.start == by_scene.start.transform("min")) & (lives.stop == by_scene.stop.transform("max"))
    votes = (spans_all & lives.censored.isna()).groupby(lives.scene)
    agreeing = votes.transform("sum").where(spans_all & (votes.transform("mean") >= _NEARLY_ALL))
    # Movies of a few regions each count together, if they have most of the tracks.
    in_small_movies = (agreeing > 1).sum() >= max(_FEWEST_TO_AGREE, len(lives) / 2)
    regions = lives[agreeing >= (2 if in_small_movies else _FEWEST_TO_AGREE)]
    if len(regions):
        problem = (
            "{:,} tracks, as in {}, span their whole movie ({}), with no dark frames around them, so they are not "
            "lives. Clear each region's cells before and after its compartment. If they are whole lives after all, "
            "give {first_frame} {:.0f} {last_frame} {:.0f}."
        )
        one = regions.iloc[0]
        ends = np.floor(lives["first"].min()) - 1, np.ceil(lives["last"].max()) + 1
        raise InputError(Message(problem, len(regions), one.file, f"{one['first']:g} to {one['last']:g}", *ends))


def apply_film_ends(lives: pd.DataFrame, named: Named, account: Account) -> None:
    """Leave out the lives that began before their film, and censor those that outlasted it."""

    def of_movie(values: pd.Series, statistic: str) -> pd.Series:
        return values.groupby(lives.movie).transform(statistic)

    opens = lives.opens.fillna(of_movie(lives["first"], "min"))
    closes = lives.closes.fillna(of_movie(lives["last"], "max"))
    rounding = 1e-6 * (closes - opens)  # Two times that differ by no more than this are the same frame.
    _require_lives_within_film(lives, named, rounding)
    if not named.names_a_film_end:
        _refuse_whole_movies(lives)
    earliest, latest = of_movie(lives.start, "min"), of_movie(lives.start, "max")
    allowance = np.minimum(
        _ALIGNED_WITHIN_FRAMES * lives.interval, _ALIGNED_WITHIN_SHARE * of_movie(lives.duration, "mean")
    )
    around_zero = (earliest < 0) & (latest <= 0) & (of_movie(lives.stop, "min") >= 0)
    shows_ends = (latest - earliest > allowance + rounding) & ~around_zero
    is_open = lives.censored.isna()

    knows_first, knows_last = named.first_frame is not None, named.last_frame is not None
    in_first_frame = lives["first"] <= (named.first_frame if knows_first else opens) + rounding
    in_last_frame = lives["last"] >= (named.last_frame if knows_last else closes) - rounding
    leave_out(lives, (lives.began_before > 0) | (in_first_frame & (shows_ends | knows_first)), _BEFORE_THE_FILM)
    lives["censored"] = (lives.censored > 0) | (in_last_frame & ((shows_ends & is_open) | knows_last))

    is_guessed = shows_ends & lives.opens.isna()
    guesses = {"first": is_guessed.any() and not knows_first, "last": (is_guessed & is_open).any() and not knows_last}
    if ends := [end for end in guesses if guesses[end]]:
        flags = Message(" and ".join("{" + end + "_frame}" for end in ends))
        note = "Each film's {} frame was guessed from its tracks. If you know better, give {}."
        account.notes.append(Message(note, " and ".join(ends), flags))
    together = of_movie(in_last_frame & is_open & ~shows_ends & (lives.reason == ""), "sum").max()
    if not knows_last and together >= _SUSPICIOUSLY_MANY_ENDS:
        note = "{} tracks end together, and count as matured. If the film cut them off, give {last_frame}."
        account.notes.append(Message(note, together))


def apply_interval(lives: pd.DataFrame, unit: str | None, seconds: float, account: Account) -> str:
    """Apply the time between frames that a user gave, and return the unit of time."""
    # Lifetimes that are already times keep their length. The interval only said how they were rounded.
    is_filmed = lives.start.notna() | (unit == FRAME)
    if not is_filmed.any():
        return unit or "s"
    stated = seconds_in(unit or "")
    per_frame = 1 if unit == FRAME else lives.interval.replace(0, 1)
    factors = (seconds / pd.Series(per_frame, lives.index)).where(is_filmed, stated or 1)
    if stated and not np.allclose(factors, stated, rtol=0.01):
        own = lives.interval[(factors / stated - 1).abs().idxmax()]
        account.notes.append(Message("{interval} overrides the file's {} {} between frames.", number(own), unit))
    lives["lifetime"] *= factors
    lives["interval"] *= factors
    return "s"
