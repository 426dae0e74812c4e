"""Formulas flattened to a list of steps, which every engine and analysis evaluates with its own kind of number."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pestabm.model.formula import COMPARISONS, KEYWORDS, Formula, Name, Number

# ("number", value, None), ("input", name, None), or an operation with the positions of its one or two operands.
Step = tuple[str, Any, int | None]
Arithmetic = Mapping[str, Callable[..., Any]]

_LEAVES = ("number", "input")


@dataclass(frozen=True)
class Tape:
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    @staticmethod
    def of(formulas: Sequence[Formula], named: Mapping[str, Formula]) -> "Tape":
        """`named` holds the sub-formulas, each after those that it uses. A repeated part is computed once."""
        writer = _after(_Named(named)).copy()
        outputs = [writer.write(formula) for formula in formulas]
        return Tape(tuple(writer.positions), ()).select(outputs)

    @property
    def inputs(self) -> list[str]:
        return [first for operation, first, _ in self.steps if operation == "input"]

    @property
    def comparisons(self) -> list[int]:
        return [position for position, step in enumerate(self.steps) if step[0] in COMPARISONS.values()]

    def evaluate(self, inputs: Mapping[str, Any], arithmetic: Arithmetic) -> list[Any]:
        values: list[Any] = []
        for operation, first, second in self.steps:
            if second is not None:
                values.append(arithmetic[operation](values[first], values[second]))
            elif operation == "input":
                values.append(inputs[first])
            else:
                values.append(arithmetic[operation](first if operation == "number" else values[first]))
        return [values[position] for position in self.outputs]

    def select(self, positions: Sequence[int]) -> "Tape":
        """A tape whose outputs are these steps, without the steps that they do not need."""
        needed = set(positions)
        for position in reversed(range(len(self.steps))):
            if position in needed:
                needed.update(_operands(self.steps[position]))
        moved = {old: new for new, old in enumerate(sorted(needed))}
        steps = []
        for old in moved:
            operation, first, second = step = self.steps[old]
            steps.append(
                step if operation in _LEAVES else (operation, moved[first], None if second is None else moved[second])
            )
        return Tape(tuple(steps), tuple(moved[position] for position in positions))

    def depends_on(self, names: Collection[str]) -> list[bool]:
        """For each step, whether it reads any of these inputs."""
        found: list[bool] = []
        for step in self.steps:
            found.append(step[1] in names if step[0] == "input" else any(found[index] for index in _operands(step)))
        return found

    def switching_functions(self, keep_steps: bool = False, of_truths: bool = False) -> "Tape":
        """A tape whose outputs change sign where a comparison, `min`, `max` or `abs` changes sides.

        `keep_steps` keeps every step in its place. `of_truths` adds the numbers that are taken as true or false.
        """
        steps = list(self.steps)
        for operation, first, second in self.steps:
            if operation in ("min", "max", *COMPARISONS.values()):
                steps.append(("sub", first, second))
            elif operation == "abs":
                steps.append(("neg", first, None))
        sides = list(range(len(self.steps), len(steps)))
        if of_truths:
            joined = [index for step in self.steps if step[0] in KEYWORDS for index in _operands(step)]
            truths = dict.fromkeys([*self.outputs, *joined])
            sides += [index for index in truths if steps[index][0] not in (*KEYWORDS, *COMPARISONS.values())]
        whole = Tape(tuple(steps), tuple(sides))
        return whole if keep_steps else whole.select(sides)

    def split(self, varying: Collection[str]) -> tuple["Tape", "Tape"]:
        """The parts that do not read `varying`, and the rest, which takes output k of the first as its input "#k".

        The second tape holds no number and no parameter, so compiled code serves every set of values.
        """
        varies = self.depends_on(varying)
        used = [index for position, step in enumerate(self.steps) if varies[position] for index in _operands(step)]
        constants = list(dict.fromkeys(index for index in (*used, *self.outputs) if not varies[index]))
        steps = list(self.steps)
        for slot, position in enumerate(constants):
            steps[position] = ("input", f"#{slot}", None)
        return self.select(constants), Tape(tuple(steps), ()).select(self.outputs)


def _operands(step: Step) -> tuple[int, ...]:
    operation, first, second = step
    if operation in _LEAVES:
        return ()
    return (first,) if second is None else (first, second)


class _Writer:
    def __init__(self) -> None:
        self.positions: dict[Step, int] = {}
        self.named: dict[str, int] = {}
        self._written: dict[int, int] = {}

    def copy(self) -> "_Writer":
        other = _Writer()
        vars(other).update({name: dict(table) for name, table in vars(self).items()})
        return other

    def write(self, formula: Formula) -> int:
        if isinstance(formula, Number):
            return self._add("number", float(formula.value))
        if isinstance(formula, Name):
            return self.named[formula.name] if formula.name in self.named else self._add("input", formula.name)
        if id(formula) not in self._written:
            exponent = formula.arguments[-1]
            if formula.operation == "pow" and isinstance(exponent, Number) and exponent.value in (1, 2, 3, 4):
                position = base = self.write(formula.arguments[0])
                for _ in range(int(exponent.value) - 1):
                    position = self._add("mul", position, base)
            else:
                position = self._add(formula.operation, *map(self.write, formula.arguments))
            self._written[id(formula)] = position
        return self._written[id(formula)]

    def _add(self, operation: str, first: Any, second: int | None = None) -> int:
        return self.positions.setdefault((operation, first, second), len(self.positions))


class _Named:
    """Sub-formulas as a key. They are told apart by identity, since comparing their trees is as slow as writing them."""

    def __init__(self, named: Mapping[str, Formula]) -> None:
        self.formulas, self._key = dict(named), (*named, *map(id, named.values()))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Named) and self._key == other._key


@lru_cache(maxsize=16)  # every run that draws values makes its tapes again
def _after(named: _Named) -> _Writer:
    writer = _Writer()
    for name, formula in named.formulas.items():
        writer.named[name] = writer.write(formula)
    return writer
