"""From spots to lives, with a check that they are lives.

A fit needs each track as a regular series, with one value for every frame. Real tracks skip frames and do not state
their frame interval. So each movie's interval is found from the steps between its spots, and each spot is put at its
frame, with NaN in the gaps. If the times are not evenly spaced, only the lifetimes are kept.
"""

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.film import TOO_FEW_FRAMES
from vesmat.fitting.readers.account import Account
from vesmat.fitting.readers.dark import lit_frames
from vesmat.fitting.readers.joining import LONG_HOLE, ask_what_parts_them
from vesmat.fitting.readers.lives import leave_out
from vesmat.fitting.readers.options import NotMeasurements
from vesmat.model.fields import to_digits

# Steps below this multiple of the shortest ones are single frames. The shortest ones are taken at this quantile, so
# that a few stray times do not set the interval.
_SINGLE_FRAME = 1.5
_SHORTEST_STEPS_QUANTILE = 0.1
# This cap on the frames in one step keeps their count within an integer.
_MOST_FRAMES_IN_STEP = 1e9
# A track is uneven if its duration differs from its count of frames by half a frame plus this share. A movie is uneven
# if more than the second share of its tracks are.
_TOLERATED_DRIFT = 0.03
_TOLERATED_UNEVEN_SHARE = 0.05
# A track that lacks more than this share of its frames is left out.
_MOST_MISSING = 0.75
# In a long track, a hole must also be this share of the frames that it has.
_LONG_HOLE_SHARE = 0.1
# A tracker links a few spots wrongly. If more than this share of the tracks have a long hole, the table is misread.
_MOST_WITH_HOLES = 0.25
# Tracks whose intervals differ by this factor are from different movies. An interval is believed if some track has at
# least so many steps, of which the given share are that long.
_OTHER_INTERVAL = 1.05
_FEWEST_STEPS_FOR_INTERVAL = 6
_LEAST_REGULAR_SHARE = 0.8
# A spot's extent counts as changing if its standard deviation along a typical track is over this share of its mean.
_CHANGING_EXTENT = 0.03


def _movies_by_interval(spots: pd.DataFrame, steps: pd.Series) -> pd.Series:
    """A table may join movies of different frame intervals without saying which row is from which."""
    shortest = steps.groupby(spots.life).transform("min")
    is_regular = (steps < (1 + _OTHER_INTERVAL) / 2 * shortest).where(steps.notna()).astype(float).groupby(spots.life)
    is_clear = (is_regular.count() >= _FEWEST_STEPS_FOR_INTERVAL) & (is_regular.mean() >= _LEAST_REGULAR_SHARE)
    tracks = pd.DataFrame({"movie": spots.movie, "step": shortest}).groupby(spots.life).first().assign(kind=0)
    ordered = tracks[is_clear].sort_values("step")
    distinct = ordered[~(ordered.step <= _OTHER_INTERVAL * ordered.groupby("movie").step.shift())]
    for movie, intervals in distinct[distinct.movie.duplicated(keep=False)].groupby("movie").step:
        # A track with gaps has a multiple of its movie's interval. It goes to the longest that divides its own.
        frames = np.divide.outer(tracks.step[tracks.movie == movie].to_numpy(), intervals.to_numpy())
        divides = np.abs(frames - np.maximum(np.rint(frames), 1)) <= (_OTHER_INTERVAL - 1) * frames
        tracks.loc[tracks.movie == movie, "kind"] = (divides * np.arange(len(intervals))).max(axis=1)
    return spots.life.map(tracks.groupby(["movie", "kind"]).ngroup())


def _count_frames(spots: pd.DataFrame) -> None:
    """Add each spot's `interval`, which is its movie's, and its `count`, which numbers all frames of all lives."""
    steps = spots.groupby("life").time.diff()
    movie = spots["movie"] = _movies_by_interval(spots, steps)
    shortest = movie.map(steps.groupby(movie).quantile(_SHORTEST_STEPS_QUANTILE))
    rough = steps.where(steps < _SINGLE_FRAME * shortest).groupby(movie).transform("median")
    frames = (steps / rough).round().clip(1, _MOST_FRAMES_IN_STEP)
    intervals = (steps.groupby(movie).sum() / frames.groupby(movie).sum()).fillna(0)
    # Twelve digits drop the rounding error of the sum, so that steps of 0.1 give exactly 0.1.
    spots["interval"] = movie.map(intervals.map(lambda interval: to_digits(interval, 12)))
    spots["count"] = frames.fillna(1).cumsum()


def _with_long_holes(lit: pd.DataFrame, account: Account, source: str) -> pd.Series:
    """For each life, whether it has a long hole. They are refused if they seem to be joined wrongly."""
    counts = lit.groupby("life")["count"]
    missing = counts.diff() - 1
    is_hole = missing >= np.maximum(LONG_HOLE, _LONG_HOLE_SHARE * counts.transform("size"))
    has_hole = is_hole.groupby(lit.life).any()
    if has_hole.any():
        problem = f"{has_hole.sum():,} of {len(has_hole):,} tracks have a hole of up to {missing.max():,.0f} frames"
        ask_what_parts_them(lit, is_hole, account.parts, problem)
        if has_hole.mean() > _MOST_WITH_HOLES:
            after = lit.loc[missing.idxmax()]
            table = account.parts[after.table].table
            raise InputError(
                f"in {source}, {problem}, as before row {table.lines[after.row]} of {table.source}. So they join "
                "different compartments: give each its own track, or add a column `movie` if there are several."
            )
    return has_hole


def _warn_of_changing_means(spots: pd.DataFrame, account: Account) -> None:
    mean = next((each for part in account.parts if (each := part.chosen.get("b")) and each.statistic == "mean"), None)
    if mean and "extent" in spots:
        extents = spots.groupby("life").extent
        if (extents.std(ddof=0) / extents.mean()).median() > _CHANGING_EXTENT:
            doubt = (
                "{} is a mean intensity, and the spots change in size along their tracks. Only the total intensity "
                "then counts sites, so η may be wrong: export the totals, and name them with {a} and {b}."
            )
            account.warnings.append(Message(doubt, quoted(mean.heading)))


def _lives_in(spots: pd.DataFrame, account: Account) -> pd.DataFrame:
    """A life has the mark, such as `censored`, of any of its spots. Its `a` and `b` are its greatest."""
    by_life = spots.groupby("life")
    first = by_life[["row", "time", "at", "count"]].first()
    lives = by_life.max().rename(columns={"time": "stop", "at": "last"})
    lives = lives.assign(row=first.row, start=first.time, first=first["at"], offset=first["count"], reason="")
    lives["duration"] = lives.stop - lives.start
    lives["length"] = lives["count"] - lives.offset + 1
    if "observed" in lives:
        lives["censored"] = (1 - lives.observed).fillna(lives.get("censored", np.nan))
    contents = spots.filter(["time", "a", "b"]).astype("f4")
    if "spot" in spots and account.parts[0].table.format == "TrackMate":
        contents["spot"] = spots.spot
    lives["content"] = pd.util.hash_pandas_object(contents, index=False).groupby(spots.life).sum()
    drifts = (lives.duration / lives.interval + 1 - lives.length).abs() > 0.5 + _TOLERATED_DRIFT * lives.length
    is_uneven = lives["is_uneven"] = drifts.groupby(lives.movie).transform("mean") > _TOLERATED_UNEVEN_SHARE
    lives["lifetime"] = (lives.length * lives.interval).mask(is_uneven, lives.duration + lives.interval)
    lives["interval"] = lives.interval.mask(is_uneven, 0)
    return lives


def lives_of(spots: pd.DataFrame, account: Account, source: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lives, and A and B by the `count` of each frame. A life that has both starts at its `offset` in those."""
    _count_frames(spots)
    if not spots.interval.any():
        raise NotMeasurements("{} has no track with two times: name the columns with {track} and {time}.", source)
    # A user gives the ends of a film as frames, if the table has those.
    frames = spots.get("frame", spots.time)
    spots["at"] = frames.where(frames.notna().groupby(spots.movie).transform("all"), spots.time)
    by_movie = spots.groupby("movie")
    spots["scene"] = spots.movie.where(by_movie.life.transform("nunique") > 1, -1)
    is_lit = lit_frames(spots)
    if not is_lit.any():
        raise NotMeasurements("{} has no signal in A or B: name other columns with {a} and {b}.", source)
    has_hole = _with_long_holes(spots[is_lit], account, source)
    lit_counts = spots["count"].where(is_lit).groupby(spots.life)
    is_outside = (spots["count"] < lit_counts.transform("min")) | (spots["count"] > lit_counts.transform("max"))
    film_ends = by_movie["at"].agg(opens="min", closes="max")[is_outside.groupby(spots.movie).any()]
    if is_outside.any():
        account.notes.append(f"Cut {is_outside.sum():,} dark frames, which came before or after a life.")
        spots = spots[~is_outside]
    _warn_of_changing_means(spots, account)

    lives = _lives_in(spots, account).join(film_ends, on="movie")
    brightness = spots.reindex(columns=["a", "b"]).set_index(spots["count"])
    seen = brightness.groupby(spots.life.to_numpy()).count()
    has_channels = (seen.b > 0).groupby(lives.movie).transform("any") & ~lives.is_uneven
    lives["offset"] = lives.offset.where(has_channels)
    leave_out(lives, lives.split > 0, "split or merged")
    leave_out(lives, lit_counts.count() == 0, "had no signal")
    leave_out(lives, has_hole.reindex(lives.index, fill_value=False), "had a long hole")
    leave_out(lives, lives.lifetime == 0, TOO_FEW_FRAMES)
    leave_out(lives, has_channels & (seen.min(axis=1) == 0), "lacked a channel")
    leave_out(lives, has_channels & (seen.max(axis=1) < (1 - _MOST_MISSING) * lives.length), "were mostly gaps")
    return lives, brightness
