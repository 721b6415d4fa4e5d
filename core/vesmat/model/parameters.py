"""The model's parameters, each declared once."""

from vesmat.model.fields import Field, Fields
from vesmat.model.laws import BUDDING_LAWS, FUSION_LAWS
from vesmat.model.units import RateField

# A model is given either by its rates or by its steady state, and the other pair follows.
RATES = ("j", "k")
STEADY = ("size", "ratio")
ALL_RATES = ("j", "km", "k")
OTHER_PAIR: dict[tuple[str, ...], tuple[str, ...]] = {RATES: STEADY, STEADY: RATES}

# fmt: off
PARAMETERS = Fields([
    RateField("j", "J", "influx", "Vesicles that fuse per unit time. A fusion law may scale it.",
          default=6.0, spellings=("J0",), span=(0.1, 100.0), logarithmic=True),
    RateField("km", "k_m", "maturation", "Rate at which one immature site matures. Rates may have units: 2/min.",
          default=1.0, above_low=True, span=(0.1, 10.0), logarithmic=True),
    RateField("k", "K", "budding", "Rate at which vesicles bud, per mature site.",
          default=0.3, span=(0.01, 10.0), logarithmic=True),
    Field("size", "N", "size", "Steady-state size in vesicles. With ratio, it stands in for J and K.",
          above_low=True, spellings=("N/N_v",), span=(2.0, 300.0), logarithmic=True),
    Field("ratio", "B/A", "ratio", "Mature over immature sites at the steady state. With size, it stands in for J, K.",
          above_low=True, spellings=("N_B/N_A",), span=(0.1, 100.0), logarithmic=True),
    Field("fusion", "J(φ)", "fusion", "Influx law or formula. Homotypic: like fuses with like; influx falls as 1−φ.",
          default="constant", choices=tuple(FUSION_LAWS), takes_formula=True),
    Field("alpha", "α", "cooperativity", "Mature sites speed up maturation, by the factor 1+αφ.",
          default=0.0, high=1e12, span=(0.0, 50.0)),
    Field("beta", "β", "size exponent", "Influx grows as size^β; 0.5 is fusion limited by diffusion.",
          default=0.0, high=1.0, below_high=True, span=(0.0, 0.8)),
    Field("nv", "n_v", "active sites", "Identity sites that one vesicle brings or takes away.",
          default=1, low=1, high=1e6, whole=True, span=(1, 10)),
    Field("vesicle_sites", "N_v", "all sites", "All sites of a vesicle, at least n_v. It only converts sizes to sites.",
          low=1, high=1e9, whole=True, span=(1, 100)),
    Field("budding", "K(φ)", "budding law", "Budding per mature site: K, K·φ, K/(1+φ/φ_h), or K × a formula.",
          default="constant", choices=tuple(BUDDING_LAWS), takes_formula=True),
    Field("phi_half", "φ_h", "saturation", "Mature fraction at which saturating budding has slowed to half.",
          default=0.5, above_low=True, spellings=("φ_half", "φ½", "phi_1/2"), span=(0.01, 10.0), logarithmic=True),
    Field("steps", "steps", "steps", "Steps in the maturation of a site: 1 is a random wait, inf a fixed delay.",
          default=1, low=1, high=1e9, whole=True, may_be_infinite=True, span=(1, 10)),
    Field("phi_commit", "φ_c", "commitment", "A life ends once this share of the sites is mature.",
          default=1.0, high=1.0, above_low=True, span=(0.5, 1.0)),
    Field("maturation", "k_m(φ)", "maturation law", "A formula that multiplies the rate at which every site matures.",
          default="constant", choices=("constant",), takes_formula=True),
])
# fmt: on


def shown_name(name: str) -> str:
    """A parameter as forms, reports and figures name it: k_m for km. What a user types keeps the field's name.

    A law, the size and the ratio go by their plain words, and so does a law's constant.
    """
    field = PARAMETERS.get(name)
    return field.symbol if field and not (field.choices or name in STEADY) else name
