"""A constant named phi_commit, whose column 0.4.0 left empty in the CSV and NetCDF files of tables and boundaries.

Its value is nowhere in the file. But a row has both the rates and the steady state that they lead to, and as a rule
only one value of the constant makes those agree.
"""

import contextlib
import logging
import math
from collections.abc import Callable

from vesmat.errors import InputError
from vesmat.io.cells import is_gap
from vesmat.io.records import Record, model_in, number
from vesmat.model import with_checked
from vesmat.model.axes import spaced
from vesmat.model.fields import to_digits
from vesmat.model.parameters import RATES, STEADY

NAME = "own_phi_commit"
# A size and a ratio were stored to 12 digits, which leaves the rates right to about this.
_AGREEMENT = 1e-10
# A value is taken as known only if a change by this share would break the agreement.
_RESOLUTION = 1e-6

_Mismatch = Callable[[float], list[float]]


def _mismatch_in(row: Record) -> _Mismatch:
    """For a value of the constant, how far j and k are from those that the row's size and ratio need."""
    model = model_in({**row, NAME: 1.0}, STEADY)

    def mismatch(value: float) -> list[float]:
        with contextlib.suppress(InputError):
            needed = with_checked(model, {NAME: value})
            return [getattr(needed, name) / getattr(model, name) - 1 for name in RATES]
        return [math.nan] * len(RATES)

    return mismatch


def _fits(mismatch: _Mismatch, value: float) -> bool:
    return all(abs(each) < _AGREEMENT for each in mismatch(value))


def _is_sharp(mismatch: _Mismatch, value: float) -> bool:
    return _fits(mismatch, value) and not any(_fits(mismatch, value * (1 + way * _RESOLUTION)) for way in (-1, 1))


def _solutions(mismatch: _Mismatch) -> set[float]:
    """Each value that fits, in its fewest digits. Of a value and its negative, as in an even power, the positive."""
    from scipy.optimize import brentq

    magnitudes = sorted({*spaced(1e-4, 1e4, 81, logarithmic=True), *spaced(0.013, 1.213, 61, logarithmic=False)})
    values = [*(-each for each in reversed(magnitudes)), *magnitudes]
    found = set()
    for rate, sampled in enumerate(zip(*map(mismatch, values), strict=True)):
        for place in range(len(values) - 1):
            before, after = sampled[place : place + 2]
            if before * after <= 0 and abs(before - after) > _AGREEMENT:
                with contextlib.suppress(ValueError, RuntimeError):  # The law has no value somewhere between.
                    root = brentq(lambda x, rate: mismatch(x)[rate], *values[place : place + 2], rate, xtol=1e-15)
                    rounded = (to_digits(root, digits) for digits in range(1, 13))
                    found.add(next((value for value in rounded if _fits(mismatch, value)), 0.0))
    return {value for value in found if _fits(mismatch, value) and (value >= 0 or -value not in found)}


def restored(row: Record, known: list[float]) -> Record:
    """The row with the constant, if it has lost it. `known` collects the values, since most rows repeat one."""
    if NAME not in row or not is_gap(row[NAME]) or row.get("parameter") == NAME:
        return row
    values: list[float] = []
    if all(number(row[name]) > 0 for name in (*RATES, *STEADY)):
        mismatch = _mismatch_in(row)
        values = [value for value in known if _fits(mismatch, value)] or list(_solutions(mismatch))
    if len(values) != 1 or not _is_sharp(mismatch, values[0]):
        raise InputError(
            "vesmat 0.4.0 left the column of the constant phi_commit empty, and not every row's steady state tells its "
            "value: put the value that you gave by --set into that column of the CSV file, or run the command again."
        )
    if not known:
        logging.getLogger("vesmat").warning(
            "vesmat 0.4.0 left the column of the constant phi_commit empty, so it was worked out from each row's "
            "steady state. The first has %g.",
            values[0],
        )
    if values[0] not in known:
        known.append(values[0])
    return {**row, NAME: values[0]}
