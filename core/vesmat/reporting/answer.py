"""The base of every answer. A subclass says how it is described and drawn, and all the rest follows from that."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

from vesmat.errors import require
from vesmat.model import Model, defining, held_pair
from vesmat.model.axes import Axes
from vesmat.model.parameters import ALL_RATES
from vesmat.reporting import methods
from vesmat.reporting.differences import differences_in_words
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import SAMPLED, plural_unit
from vesmat.reporting.report import Block, Report
from vesmat.version import __version__

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page


def fields_by_name(thing: Any) -> dict[str, Any]:
    """The fields of a dataclass by name. A model's held pair is beside it."""
    values = {field.name: getattr(thing, field.name) for field in fields(thing)}
    return values | {"held": held_pair(values["model"])} if values.get("model") else values


class Answer:
    """What a function of the library returns. It prints as its report, shows in a notebook, and has `plot()`."""

    __slots__ = ()

    kind: ClassVar[str]
    """Its name in files."""
    takes_pinned: ClassVar[bool] = False
    """Whether it can be drawn together with a second answer of its kind."""
    subject: ClassVar[str] = "η"
    """What its own results stand for in a methods paragraph that quotes η and τ from another."""
    data_formats: ClassVar[tuple[str, ...]] = (".csv", ".json", ".nc")
    opens_from_csv: ClassVar[bool] = True
    """If not, its CSV file is for other programs, and does not say its kind."""
    times: ClassVar[tuple[str, ...]] = ("tau", "tau_typical", "t_mat_sd")
    """The columns of its rows that are in the unit of time, as are their errors and the ends of their ranges."""
    rates: ClassVar[tuple[str, ...]] = tuple(ALL_RATES)
    """The same for those that are per that unit."""

    # Every answer defines these.

    def describe(self, most_rows: int) -> Report:
        """Its own words, with at most so many rows in a list of points. Callers use `report`."""
        raise NotImplementedError

    def draw(self, drawing: Drawing) -> "Page":
        """Its own charts. Callers use `page`."""
        raise NotImplementedError

    def rows(self) -> Iterable[Mapping[str, Any]]:
        """What its CSV file holds."""
        raise NotImplementedError

    # An answer overrides those of these that do not suit it.

    def body(self) -> dict[str, Any]:
        """What its JSON file holds."""
        return fields_by_name(self)

    def unit_of(self, quantity: str, time_unit: str) -> str:
        """The unit of a quantity in its rows, or "" if it has none."""
        if quantity in self.times:
            return time_unit
        return f"1/{time_unit}" if quantity in self.rates else ""

    def points(self) -> Sequence[Any]:
        """Its parts that each have a model, and perhaps a seed and a status."""
        return [self]

    def sources(self) -> Sequence[Any]:
        """The points whose models, methods and accuracy a methods paragraph states."""
        return self.points()

    def method_sentences(self) -> list[str]:
        """What a methods paragraph says of this analysis in particular."""
        return []

    def solved_for(self) -> Sequence[str]:
        """The parameters that are its findings, which a methods paragraph must not list as given."""
        return ()

    def varied(self) -> Axes:
        """The parameters that it takes from axes."""
        return {}

    def pinned_model(self) -> Model | None:
        return None

    def is_worth_drawing(self) -> bool:
        """Whether a terminal shows its charts without being asked."""
        return True

    def unit_of_time(self) -> str:
        """The unit that its report and its axes name, if any. All its models share it."""
        model = self._first_model()
        return model.time_unit if model else ""

    # All answers share the rest.

    def _first_model(self) -> Model | None:
        return next((point.model for point in self.points() if point.model), None)

    def models(self) -> list[Model]:
        """The different models that it is about."""
        return list(dict.fromkeys(point.model for point in self.points() if point.model))

    def failures(self) -> str:
        """A sentence about the points that failed, or "" if none did."""
        points = self.points()
        failed = [(row, each.note) for row, each in enumerate(points, 1) if getattr(each, "status", "") == "failed"]
        if not failed:
            return ""
        first_row, first_note = failed[0]
        return f"{len(failed):,} of {len(points):,} points failed. The first, row {first_row}: {first_note}"

    def metadata(self) -> dict[str, Any]:
        """The fixed parameters, the seed and the axes, which a picture keeps."""
        seeds = (getattr(part, "seed", None) for part in (*self.points(), self, getattr(self, "settings", None)))
        metadata: dict[str, Any] = {"model": None, "seed": next((seed for seed in seeds if seed is not None), None)}
        axes = self.varied()
        if model := self._first_model():
            metadata["model"] = {name: value for name, value in defining(model).items() if name not in axes}
        if axes:
            metadata["axes"] = {
                name: f"{len(values)} values from {values[0]} to {values[-1]}" for name, values in axes.items()
            }
        return metadata

    def pinned_in_words(self, drawn_beside: "Answer | None" = None) -> str:
        """What sets apart the model of the answer drawn beside it, or else its own pinned one. It may be empty."""
        pinned = self.pinned_model() if drawn_beside is None else drawn_beside._first_model()
        current = self._first_model()
        return differences_in_words(pinned, current, self.varied()) if pinned and current else ""

    def report(self, most_rows: int = 35) -> Report:
        report = self.describe(most_rows)
        if unit := self.unit_of_time():
            return replace(report, method=[*report.method, f"The unit of time is {unit}, and rates are per {unit}."])
        return report

    def page(self, drawing: Drawing | None = None) -> "Page":
        drawing = drawing or Drawing()
        if drawing.pinned is not None and not (self.takes_pinned and getattr(drawing.pinned, "kind", "") == self.kind):
            raise drawing.mismatch()
        drawn = self.draw(drawing)
        return replace(
            drawn,
            charts=[chart.with_unit(self.unit_of_time()) for chart in drawn.charts],
            caption=f"{drawn.caption} {self.pinned_in_words(drawing.pinned)}".strip(),
            provenance=self.metadata(),
        )

    def plot(self, **options: Any) -> Any:
        """Draw the chart with matplotlib's pyplot, and return the figure. The options are those of `vesmat.save`."""
        require("matplotlib", "plot", "plot()")
        from vesmat.reporting.picture import pyplot_figure

        drawing = Drawing.parse(**options)
        return pyplot_figure(self.page(drawing), drawing.style)

    def methods_paragraph(self, quoted: Any = None) -> str:
        """The model with its laws, the method and its accuracy, the seed, the version and the citation.

        `quoted` is the result from which the user reads η and τ, if that is not the answer's own.
        """
        sources = self.sources()
        models = [source.model for source in sources if source.model]
        sentences = [methods.MODEL]
        if models:
            sentences += [methods.laws_in_words(models), methods.parameters_in_words(models, self.solved_for())]
        if differences := self.pinned_in_words():
            sentences.append(f"It was compared with a second, pinned model. {differences}")
        if unit := models[0].time_unit if models else self.unit_of_time():
            sentences.append(f"Times are in {plural_unit(unit)}, and rates per {unit}.")
        if quoted:
            sentences += methods.quoted_in_words(quoted, models)
        sentences += self.method_sentences()
        sentences += methods.accuracy_in_words(sources, self.subject if quoted else "η and τ")
        seed = self.metadata()["seed"]
        if seed is not None:
            sentences.append(f"The random seed was {seed}.")
        if quoted and quoted.method in SAMPLED and quoted.seed != seed:
            sentences.append(f"The seed for η and τ was {quoted.seed}.")
        # The CSV file of a trace does not say what made it.
        versions = {part.version for part in (self, *sources) if hasattr(part, "version")} or {__version__}
        if any(versions):
            sentences.append(f"All was computed with vesmat {' and '.join(sorted(versions))}.")
        return " ".join(sentences)

    def _blocks(self) -> list[Block]:
        """A report with no numbers leaves them to a chart. Here there is none, so it shows its details."""
        report = self.report()
        return report.blocks(verbose=not report.numbers)

    def __str__(self) -> str:
        return "\n".join(block.as_text() for block in self._blocks())

    def _repr_html_(self) -> str:
        return "".join(block.as_html() for block in self._blocks())
