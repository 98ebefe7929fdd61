"""The one place that knows PuLP and HiGHS. PuLP 3.3 and 4 report results differently, so HiGHS is asked."""

import itertools
import time
from collections.abc import Iterable
from typing import Any

import highspy
import pulp

Term = Any
"""A number, a variable or a linear expression."""

_MOST_NODES = 50
_OPTIONS = {
    # Presolve took 40 s on a week of one car, and ignores the time limit.
    "presolve": "off",
    # These cost more than the search that they are meant to shorten.
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_feasibility_tolerance": 1e-7,
}


def total(terms: Iterable[Term]) -> Term:
    return pulp.lpSum(terms)


def value(term: Term) -> float:
    return float(pulp.value(term) or 0)


class Programme:
    def __init__(self) -> None:
        self._problem = pulp.LpProblem("plan")
        self._numbers = itertools.count()
        self._basis: Any = None

    def variable(self, low: float = 0, high: float | None = None) -> Term:
        return self._problem.add_variable(f"v{next(self._numbers):07}", low, high)

    def switch(self, low: int = 0) -> Term:
        return self._problem.add_variable(f"v{next(self._numbers):07}", low, 1, "Integer")

    def require(self, *constraints: Term) -> None:
        for constraint in constraints:
            self._problem += constraint

    def minimise(self, objective: Term, deadline: float, gap: float, exact: bool = False) -> bool:
        """Whether there is a solution, best or not. `gap` is absolute; `deadline` is monotonic time.

        Unless `exact`, the search ends after a few nodes: the rest of it is mostly proof.
        """
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            return False
        # Scaled, so that the weights that break ties are above the solver's tolerances.
        scale, options = (1e5, _OPTIONS) if exact else (1e3, _OPTIONS | {"mip_max_nodes": _MOST_NODES})
        self._problem.setObjective(scale * objective)
        solver = _Highs(
            msg=False, timeLimit=seconds, gapRel=0, gapAbs=scale * gap + 1e-5, threads=1, **options
        )
        solver.basis = self._basis
        self._problem.solve(solver)
        self._basis = self._problem.solverModel.getBasis()
        status = self._problem.solverModel.getInfo().primal_solution_status
        return bool(status == highspy.SolutionStatus.kSolutionStatusFeasible)


class _Highs(pulp.HiGHS):  # type: ignore[misc]
    basis: Any = None
    """Of the last solve. Rounding only moves bounds, so few steps lead from there to the new optimum."""

    def callSolver(self, problem: Any, *arguments: Any) -> Any:
        if self.basis is not None and self.basis.valid:
            problem.solverModel.setBasis(self.basis)  # refused if the programme has grown
        return super().callSolver(problem, *arguments)

    def findSolutionValues(self, *arguments: Any) -> Any:
        try:
            return super().findSolutionValues(*arguments)
        except KeyError:  # PuLP 3.3 has read the values, but has no name for a stop at the node limit
            return pulp.LpStatusOptimal, pulp.LpSolutionIntegerFeasible
