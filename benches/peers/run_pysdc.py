"""Runs `van-der-pol STEPS` or `heat STEPS` in pySDC, and prints its best time and its end value."""

import sys
import time

from pySDC.implementations.controller_classes.controller_nonMPI import controller_nonMPI
from pySDC.implementations.problem_classes.HeatEquation_ND_FD import heatNd_unforced
from pySDC.implementations.problem_classes.Van_der_Pol_implicit import vanderpol
from pySDC.implementations.sweeper_classes.generic_implicit import generic_implicit
from scipy.linalg.lapack import dgttrf, dgttrs


class FactoredHeat(heatNd_unforced):
    """Keeps LAPACK's tridiagonal factors of each node, where pySDC's class solves afresh."""

    def __init__(self, **params):
        super().__init__(**params)
        self.factors = {}

    def solve_system(self, rhs, factor, u0, t):
        if factor not in self.factors:
            matrix = self.Id - factor * self.A
            self.factors[factor] = dgttrf(*(matrix.diagonal(k) for k in (-1, 0, 1)))[:5]
        solution = self.u_init
        solution[:] = dgttrs(*self.factors[factor], rhs)[0]
        return solution


STEP = 0.01
PROBLEMS = {
    "van-der-pol": (vanderpol, {"mu": 5.0, "u0": (2.0, 0.0), "newton_tol": 1e-12}),
    "heat": (FactoredHeat, {"nvars": 1023, "nu": 0.1, "freq": 2, "bc": "dirichlet-zero"}),
}

problem_class, problem_params = PROBLEMS[sys.argv[1]]
steps = int(sys.argv[2])
description = {
    "problem_class": problem_class,
    "problem_params": problem_params,
    "sweeper_class": generic_implicit,
    "sweeper_params": {
        "quad_type": "RADAU-RIGHT",
        "num_nodes": 3,
        "QI": "LU",
        # A fixed number of sweeps needs no residual.
        "skip_residual_computation": ("IT_CHECK", "IT_DOWN", "IT_UP", "IT_FINE", "IT_COARSE"),
    },
    # Five sweeps in one iteration spare the controller four passes.
    "level_params": {"dt": STEP, "restol": -1, "nsweeps": 5},
    "step_params": {"maxiter": 1},
}
controller = controller_nonMPI(1, {"logger_level": 40}, description)
start = controller.MS[0].levels[0].prob.u_exact(0.0)

times = []
for _ in range(5):
    clock = time.perf_counter()
    end, _ = controller.run(start, 0.0, STEP * (steps - 0.5))
    times.append(time.perf_counter() - clock)
print(min(times), *(repr(float(x)) for x in end))
