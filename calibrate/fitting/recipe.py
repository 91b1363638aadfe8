"""What a recipe declares, and the problem that the driver makes of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.parameters import Choices, Plan, Specs, make_plan
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Build, Builder, Params, QuoteSet
from calibrate.quotes.cds import CdsQuotes
from calibrate.tables.status import InputError
from jaxcredit import Solution
from jaxcredit.market.discount import Discount

Step: TypeAlias = Callable[["Problem"], None]
Describe: TypeAlias = Callable[[Any, Params, Discount], Params]
Errors: TypeAlias = Callable[[Any, Params, Discount], jax.Array]


class Presolve(NamedTuple):
    """One or two fields of the model that `Recipe.build` searches for, unless `params` has them.

    Attributes:
        fields: Their names. One that is a parameter or an input is not searched for.
        errors: From one curve's model, an error for each unknown, which the search brings to zero.
            Traceable.
        search: The unknowns of some curves, if there is a quicker way to them than `build`.
    """

    fields: tuple[str, ...]
    errors: Errors
    search: Callable[["Problem", np.ndarray], Params] | None = None


class Method(ABC):
    """A way to find a recipe's parameters: least squares, a bootstrap, or a fit by periods.

    Attributes:
        has_risk: Whether the parameters have derivatives in the quotes.
    """

    has_risk: bool = True

    def plan(self, model: str, specs: Specs, choices: Choices, quoted: Collection[str]) -> Plan:
        """Decide which parameters are given and which are free, as `make_plan` does."""
        return make_plan(model, specs, choices, quoted)

    @abstractmethod
    def solve(self, problem: "Problem") -> dict[str, np.ndarray]:
        """Record each curve's parameters, and fail the curves that have none.

        Returns:
            By table of quotes, the curves whose model values were recorded on the way.
        """

    def fitted(self, problem: "Problem") -> tuple[str, ...]:
        """The names of those of `Problem.params` that move with the quotes."""
        return tuple(free.name for free in problem.plan.free)

    @abstractmethod
    def jacobian(self, problem: "Problem", curves: np.ndarray) -> dict[str, MarketShift]:
        """The derivatives of each of `fitted`, on `curves` of a problem that is solved."""

    def trace(self, problem: "Problem", tape: MarketTape, curves: np.ndarray) -> Params:
        """Record how `curves`, which have one label of `groups`, are fitted again to new quotes.

        Returns:
            The places on the tape of each fitted parameter, with a first axis for the curves.

        Raises:
            NotImplementedError: The method cannot be differentiated.
        """
        raise NotImplementedError(f"{problem.recipe.name} has no derivatives in the quotes")

    def review(self, problem: "Problem") -> None:  # noqa: B027
        """Judge the finished fit, once each quote has the model's value beside it."""

    def groups(self, market: Market, curves: np.ndarray) -> np.ndarray:
        """A label for each of `curves`, the same for those whose parameters have one shape."""
        return np.zeros(len(curves), int)


@dataclass(frozen=True, kw_only=True, eq=False)
class Recipe:
    """One model, as `calibrate.fit` knows it. A recipe only declares; the driver fits.

    Its functions must be defined at the top of a module, or be partials of such, so that traces
    of them can be kept on disk.

    Attributes:
        name: As users give it.
        parameters: By name, `recovery` included.
        build: From one curve's parameters and inputs to its model, and whether it exists.
            Traceable. `Direct` makes one from a function that always gives a model.
        method: How the parameters are found.
        describe: Further columns of `Fit.parameters`, from one curve's model. Traceable.
        quotes: The kinds that the model is fitted to or compared with.
        tables: Those that it needs; `"a or b"` needs either.
        optional_tables: Those that it reads if they are given.
        keywords: Those of `calibrate.fit` that only some models take.
        inputs: The columns of the market's curves that `build` reads beside the parameters.
        arrays: Gives `build` what is not one number, for any curves of a market.
        configure: Applies the model's own keywords to its parameters and the user's choices.
        prepare: Steps that work out the inputs, once each parameter has a column.
        presolve: What `build` searches for, so that after a fit it is found only once.
        review: Steps that add warnings, notes and columns to the finished fit.
        has_share: Whether the market gave the share price of each of some curves.
        implied_yields: The dividend yields that give some curves' forwards after so many years.
        cost: The work of one curve against the cheapest models; it sets the size of chunks.
        uses_history: Whether `prepare` needs the firms' earlier rows.
        compares_names: Whether a step looks at all names together, so that a large fit cannot
            be made in parts.
        options_replace_firms: Whether a curve with options does without a row of firms.
        why_no_value: The likely reason if the model has no value for a quote.
        if_undefined: The warning if a column of `describe` is not finite, with `{}` for its name.
    """

    name: str
    parameters: Specs
    build: Build
    method: Method
    describe: Describe | None = None
    quotes: tuple[QuoteSet, ...] = (CdsQuotes(),)
    tables: tuple[str, ...] = ("cds",)
    optional_tables: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    arrays: Callable[[Market, np.ndarray], Params] | None = None
    configure: Callable[["Recipe", Market, Choices], tuple[Specs, Choices]] | None = None
    prepare: tuple[Step, ...] = ()
    presolve: Presolve | None = None
    review: tuple[Step, ...] = ()
    has_share: Callable[[Market, np.ndarray], np.ndarray] | None = None
    implied_yields: Callable[[Market, np.ndarray, np.ndarray], np.ndarray] | None = None
    cost: int = 1
    uses_history: bool = False
    compares_names: bool = False
    options_replace_firms: bool = False
    why_no_value: str = ""
    if_undefined: str = ""

    @property
    def is_of_firms(self) -> bool:
        """Whether the model is built from each firm's equity, with or without quotes."""
        return self.tables[0] == "firms"

    def reads(self, table: str) -> bool:
        """Whether the model has a use for this kind of table."""
        return any(table in kinds.split(" or ") for kinds in (*self.tables, *self.optional_tables))

    def check_keywords(self, choices: Choices) -> None:
        """Refuse a keyword that only other models take, which for some is `free`."""
        if unused := choices.keywords.keys() - set(self.keywords):
            raise InputError(f"{self.name} has no use for {min(unused)}")
        if self.uses_history and choices.free:
            raise InputError(f"{self.name} fits share prices alone, so it has nothing to free")


@dataclass(frozen=True)
class Problem:
    """A recipe on a market. During a fit the market is the driver's own copy, which steps fill in.

    Attributes:
        recipe: The model.
        plan: Its parameters in this run.
        market: The tables, in which each parameter has a column of `curves`.
        choices: The user's.
        periods: A label for each curve, if no parameter is to be shared across labels.
    """

    recipe: Recipe
    plan: Plan
    market: Market
    choices: Choices = field(default_factory=Choices)
    periods: np.ndarray | None = None

    @cached_property
    def builder(self) -> Builder:
        """What turns one curve of `params` into a model."""
        specs, curves = self.recipe.parameters, self.market.curves
        static = [name for name in self.plan.given if specs[name].is_static]
        return Builder(self.recipe.build, tuple((name, float(curves[name][0])) for name in static))

    def params(self, curves: np.ndarray) -> Params:
        """All that `builder` reads, `recovery` included, with a first axis for `curves`."""
        names = (*self.recipe.inputs, *self.plan.names, "recovery")
        params = {name: self.market.curves[name][curves] for name in names}
        if self.recipe.arrays is not None:
            params |= self.recipe.arrays(self.market, curves)
        return params

    def quoted_params(self, tape: MarketTape, curves: np.ndarray) -> Params:
        """The places of those of `params` that are quotes: the recovery and the share price."""
        market, free, places = self.market, {each.name for each in self.plan.free}, {}
        if "recovery" not in free:
            places["recovery"] = tape.recoveries(curves)
        params = self.params(curves)
        for name in {"price", "share_price"} & params.keys() - free:
            has_share = self.recipe.has_share
            own = np.flatnonzero(has_share(market, curves)) if has_share else slice(None)
            places[name] = tape.numbers(params[name])
            places[name][own] = tape.shares(market.curves["name"][curves[own]], params[name][own])
        return places


@dataclass(frozen=True)
class Direct:
    """A `Recipe.build` from a function that gives the model itself, with nothing to solve for."""

    model: Callable[[Params, Discount], Any]

    def __call__(self, params: Params, discount: Discount) -> Solution[Any]:
        """The model, which always exists."""
        return Solution(self.model(params, discount), jnp.array(True))


def fields_among(kind: Any, params: Params) -> Params:
    """Those of `params` that are fields of the model class `kind`."""
    return {name: value for name, value in params.items() if name in kind.__dataclass_fields__}


def from_fields(kind: Any, params: Params, discount: Discount, **constants: Any) -> Solution[Any]:
    """With `kind` bound, a `Recipe.build` for a model whose fields are named as its parameters."""
    return Solution(kind(**fields_among(kind, params), **constants), jnp.array(True))
