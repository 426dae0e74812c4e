"""How many complex solutions polynomial equations have, from a Gröbner basis modulo a large prime.

SymPy's own `groebner` cannot be interrupted; this one gives up when its budget of arithmetic is spent.
"""

import heapq
from collections.abc import Sequence
from operator import add, ge, sub
from typing import Any

Monomial = tuple[int, ...]
_Terms = dict[Monomial, int]
_PRIME = 2**61 - 1


class TooHard(Exception):
    """The exact count does not apply, or would take too long."""


class Budget:
    def __init__(self, operations: int) -> None:
        self.left = operations

    def spend(self, operations: int) -> None:
        self.left -= operations
        if self.left < 0:
            raise TooHard


def count_solutions(equations: Sequence[Any], nonzero: Sequence[Any], budget: Budget) -> int:
    """With multiplicity, leaving out those at which one of `nonzero` vanishes. All are SymPy ring elements."""
    spare = len(nonzero)
    system = [_modular(equation, (0,) * spare) for equation in equations]
    variables = equations[0].ring.ngens + spare
    for index, factor in enumerate(nonzero):  # factor × z = 1 has a solution z just where the factor is not zero
        system.append(_modular(factor, tuple(int(at == index) for at in range(spare))) | {(0,) * variables: _PRIME - 1})
    leads = _leading_monomials(system, budget)
    # The solutions are as many as the monomials that no leading one divides.
    if not all(any(sum(lead) == lead[at] for lead in leads) for at in range(variables)):
        raise TooHard  # there are infinitely many
    count, layer = 0, {(0,) * variables}
    while layer := {monomial for monomial in layer if not any(_divides(lead, monomial) for lead in leads)}:
        count += len(layer)
        budget.spend(len(layer) * len(leads))
        layer = {(*each[:at], each[at] + 1, *each[at + 1 :]) for each in layer for at in range(variables)}
    return count


def _modular(polynomial: Any, extra: Monomial) -> _Terms:
    return {
        extra + monomial: int(value.numerator) * pow(int(value.denominator), -1, _PRIME) % _PRIME
        for monomial, value in polynomial.items()
    }


def _divides(small: Monomial, large: Monomial) -> bool:
    return all(map(ge, large, small))


def _rank(monomial: Monomial) -> tuple[int, Monomial]:
    """Least for the leading monomial in graded reverse lexicographic order."""
    return -sum(monomial), monomial[::-1]


def _leading_monomials(system: list[_Terms], budget: Budget) -> list[Monomial]:
    """Buchberger's algorithm, with his two criteria for pairs that need no work."""
    basis: list[tuple[Monomial, _Terms]] = []
    queue: list[tuple[int, Monomial, int, int]] = []
    waiting: set[frozenset[int]] = set()

    def include(terms: _Terms) -> None:
        if terms := _remainder(terms, basis, budget):
            lead = next(iter(terms))
            inverse = pow(terms.pop(lead), -1, _PRIME)
            for other, (other_lead, _) in enumerate(basis):
                if any(map(min, lead, other_lead)):
                    common = tuple(map(max, lead, other_lead))
                    heapq.heappush(queue, (sum(common), common, other, len(basis)))
                    waiting.add(frozenset((other, len(basis))))
            basis.append((lead, {monomial: value * inverse % _PRIME for monomial, value in terms.items()}))

    for terms in system:
        include(terms)
    while queue and any(basis[-1][0]):
        _, common, *pair = heapq.heappop(queue)
        waiting.remove(frozenset(pair))
        budget.spend(len(basis) // 2)
        between = (at for at, (lead, _) in enumerate(basis) if at not in pair and _divides(lead, common))
        if any(all(frozenset((at, end)) not in waiting for end in pair) for at in between):
            continue
        difference: _Terms = {}
        for sign, (lead, tail) in zip((1, -1), (basis[end] for end in pair), strict=True):
            shift = tuple(map(sub, common, lead))
            for monomial, value in tail.items():
                moved = tuple(map(add, monomial, shift))
                difference[moved] = difference.get(moved, 0) + sign * value
        include(difference)
    return [lead for lead, _ in basis]


def _remainder(terms: _Terms, basis: list[tuple[Monomial, _Terms]], budget: Budget) -> _Terms:
    """With the leading term first."""
    heap, remainder = sorted((_rank(monomial), monomial) for monomial in terms), {}
    while heap:
        monomial = heapq.heappop(heap)[1]
        if not (value := terms.pop(monomial) % _PRIME):
            continue
        lead, tail = next((each for each in reversed(basis) if _divides(each[0], monomial)), (None, {}))
        budget.spend(len(tail) + len(basis) // 2)
        if lead is None:
            remainder[monomial] = value
            continue
        shift = tuple(map(sub, monomial, lead))
        for other, factor in tail.items():
            moved = tuple(map(add, other, shift))
            if moved not in terms:
                heapq.heappush(heap, (_rank(moved), moved))
            terms[moved] = terms.get(moved, 0) - value * factor
    return remainder
