"""A campaign's derived values and constraints."""

from collections.abc import Collection

from solvers.declaration import Value
from tuner.campaign.load import Campaign
from tuner.space.config import Config
from tuner.space.expression import Expression, ExpressionError
from tuner.space.layout import Infeasible
from tuner.space.space import Refusal


class Formula:
    """An expression that knows its place in the campaign, for its errors."""

    def __init__(
        self, campaign: Campaign, text: str, known: Collection[str], place: str, index: int | None = None
    ) -> None:
        self._error = lambda problem: campaign.error(place, str(problem), index)
        try:
            self._expression = Expression(text, known)
        except ExpressionError as problem:
            raise self._error(problem) from None
        self.text, self.names = self._expression.text, self._expression.names

    def as_test(self) -> "Formula":
        if not self._expression.is_test:
            raise self._error(f"'{self.text}' is a number, not a test; compare it, as in '{self.text} == 0'")
        return self

    def __call__(self, values: Config) -> Value:
        try:
            return self._expression(values)
        except ExpressionError as problem:
            raise self._error(problem) from None


class Formulas:
    def __init__(self, campaign: Campaign, knobs: Collection[str], given: Collection[str]) -> None:
        """`given` names the other values that formulas may use, such as the layout's."""
        self.names = {*knobs, *given}
        self._knobs = set(knobs)
        self._derived: dict[str, Formula] = {}
        for name, text in campaign.spec.derived.items():
            if name in self.names or not name.isidentifier():
                raise campaign.error(f"derived.{name}", "needs a name of its own, in letters, digits and _")
            self._derived[name] = Formula(campaign, text, set(self.names), f"derived.{name}")
            self.names.add(name)
        self._constraints = [
            Formula(campaign, text, self.names, "constraints", index).as_test()
            for index, text in enumerate(campaign.spec.constraints)
        ]

    def names_in_derived(self) -> set[str]:
        return {name for formula in self._derived.values() for name in formula.names}

    def derive(self, values: Config) -> Config:
        """The values with the derived ones added. Raises Infeasible."""
        values = dict(values)
        for name, formula in self._derived.items():
            try:
                value = formula(values)
            except KeyError:
                continue
            except ArithmeticError as problem:
                raise Infeasible(f"{name} = {formula.text} has no value ({problem})") from None
            # ranks / p must reach an input file as 2, not as 2.0.
            values[name] = int(value) if isinstance(value, float) and value.is_integer() else value
        return values

    def refusal(self, values: Config) -> Refusal | None:
        for constraint in self._constraints:
            try:
                holds = constraint(values)
            except KeyError:  # a constraint on an inactive knob does not apply
                continue
            except ArithmeticError:
                holds = False
            if not holds:
                blamed = constraint.names if constraint.names <= self._knobs else ()
                return Refusal(f"breaks the constraint '{constraint.text}'", blamed)
        return None
