"""The one name and the one colour that the explorer has for each thing."""

import re

from vesmat.model.parameters import PARAMETERS, STEADY
from vesmat.reporting.charts import IN_COMPARTMENTS, IN_VESICLES
from vesmat.reporting.numbers import EXCHANGE, MATURATION

VERDICT_COLOURS = {EXCHANGE: IN_VESICLES, MATURATION: IN_COMPARTMENTS}

# A law, the size and the ratio go by their plain words, which the form shows beside their symbols.
_SYMBOLS = {name: field.symbol for name, field in PARAMETERS.items() if not (field.choices or name in STEADY)}
_NAME = re.compile(rf"(?<![\w-])({'|'.join(_SYMBOLS)})\b")


def shown_name(name: str) -> str:
    """A parameter as the form names it: k_m for km. A law's constant keeps its name."""
    return _SYMBOLS.get(name, name)


def with_shown_names(text: str) -> str:
    """A sentence of the library, which names parameters as they are typed, in the form's names."""
    return _NAME.sub(lambda match: shown_name(match[0]), text)
