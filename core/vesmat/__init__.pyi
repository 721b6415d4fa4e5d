from typing import Any

from vesmat.analyses.boundary.search import boundary as boundary
from vesmat.analyses.cargo import cargo as cargo
from vesmat.analyses.comparison import compare as compare
from vesmat.analyses.figures.pages import figure as figure
from vesmat.analyses.infer.search import infer as infer
from vesmat.analyses.population.sampling import population as population
from vesmat.analyses.scan.jobs import batch as batch
from vesmat.analyses.scan.jobs import scan as scan
from vesmat.analyses.scan.table import Table as Table
from vesmat.analyses.sensitivity.effects import sensitivity as sensitivity
from vesmat.analyses.theory import analyse as analyse
from vesmat.analyses.trace.answer import Trace as Trace
from vesmat.analyses.trace.tracing import trace as trace
from vesmat.errors import Cancelled as Cancelled
from vesmat.errors import InputError as InputError
from vesmat.errors import VesmatError as VesmatError
from vesmat.fitting.fit import fit as fit
from vesmat.fitting.planning import plan as plan
from vesmat.fitting.synthetic import film as film
from vesmat.io.saving import save as save
from vesmat.model import Model as Model
from vesmat.model.presets import preset as preset
from vesmat.opening import load as load
from vesmat.opening import load_model as load_model
from vesmat.solvers.closed_form import log10_tau_from as log10_tau_from
from vesmat.solvers.closed_form import paper_estimates as paper_estimates
from vesmat.solvers.result import Result as Result
from vesmat.solvers.run import run as run
from vesmat.version import __version__ as __version__

def answer_class(kind: str) -> Any: ...
