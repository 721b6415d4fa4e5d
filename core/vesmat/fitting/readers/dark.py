"""Which frames of a track have signal.

ImageJ measures a region in every frame of the movie, and people pad their tracks. A life is then only the stretch
that stands out from the dark frames around it. But a tracker's own tracks may also start dim, and to cut those would
shorten every life. So a background is cut only where most tracks of a movie lie on a flat one.
"""

import pandas as pd

# The background is measured in this many frames at a track's darker end, and counts only if it lasts as long.
_EDGE = 3
# Signal is this many standard deviations above the background. Noise gets there twice running once in 10^13 frames.
_SIGMAS = 5
# It is also above this share of the track's range, which allows for a background that drifts, or that has no noise.
_LEAST_SHARE = 0.02
# For Gaussian noise, the median size of a second difference is this many standard deviations.
_SECOND_DIFFERENCE = 1.65


def _lit_above_background(spots: pd.DataFrame, values: pd.DataFrame) -> pd.Series:
    """All frames count as lit in a scene that has no flat background."""
    life, scene = spots.life, spots.scene
    age, left = life.groupby(life).cumcount(), life.groupby(life).cumcount(ascending=False)

    def median(of: pd.DataFrame, where: pd.Series) -> pd.DataFrame:
        return of.where(where, axis=0).groupby(life).transform("median")

    head, tail = median(values, age < _EDGE), median(values, left < _EDGE)
    excess = values - head.where(head <= tail, tail)
    floor = _LEAST_SHARE * excess.groupby(life).transform("max")
    # Second differences measure the noise, whatever the slope.
    wiggle = (values.shift() - 2 * values + values.shift(-1)).abs() / _SECOND_DIFFERENCE
    at_darker_end = wiggle.where((head <= tail).mul(age == 1, axis=0) | (tail <= head).mul(left == 1, axis=0))
    noise = at_darker_end.groupby(scene).transform("median")
    is_dark = ~(excess > floor.clip(lower=_SIGMAS * noise)).any(axis=1)
    # All the dark frames of a track give its noise better than three did.
    own = median(wiggle, is_dark & is_dark.shift(fill_value=False) & is_dark.shift(-1, fill_value=False))
    noise = noise.clip(lower=own)
    is_above = excess > floor.clip(lower=_SIGMAS * noise)
    is_lit = is_above.any(axis=1)
    is_lit &= (is_lit.shift(fill_value=False) & (age > 0)) | (is_lit.shift(-1, fill_value=False) & (left > 0))

    before, after = (frames.where(is_lit).groupby(life).transform("min") >= _EDGE for frames in (age, left))
    times = spots.time
    starts, ends = (times.groupby(life).transform(end) == times.groupby(scene).transform(end) for end in ("min", "max"))
    is_flat = ~(median(excess, ~is_lit) > floor.clip(lower=2 * noise) / 2).any(axis=1)
    rises = (is_above.groupby(life).transform("any") | head.isna()).all(axis=1)
    is_padded = rises & is_flat & ((before & after) | (starts & ends & (before | after)))
    share = is_padded[age == 0].groupby(scene).mean()
    return is_lit | (scene.map(share) < 0.5)


def lit_frames(spots: pd.DataFrame) -> pd.Series:
    """For each spot, whether it has signal in either channel. A `scene` is a movie, or all files of one track."""
    values = spots.filter(["a", "b"]).astype("f4")  # This halves the memory, and is exact enough to tell dark.
    is_measured = values.notna().any(axis=1)
    is_lit = values.fillna(0).ne(0).any(axis=1)
    # A track that was scaled to its range may be 0 in both channels, but only once.
    is_lit |= is_measured & ((~is_lit).groupby(spots.life).transform("sum") < 2)
    is_lit |= ~is_measured.groupby(spots.movie).transform("any")
    if values.empty:
        return is_lit
    # Where the table says in which frame a life ended, its frames are those of the life.
    return is_lit & (_lit_above_background(spots, values) | spots.filter(["observed"]).notna().any(axis=1))
