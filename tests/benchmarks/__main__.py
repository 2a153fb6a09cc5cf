"""`python -m tests.benchmarks [NAME ...]` runs the benchmarks, and prints them as a table.

They need `pip install -e '.[test,peers]'`, and those of scale need PETSc and Linux.
Those that race dolfinx need conda-forge's `fenics-dolfinx`, or the wheel `dolfinx-solver-real`.
"""

import sys

from tests.benchmarks import (
    burgers,
    flow,
    forecasts,
    heat,
    importing,
    lists,
    parameters,
    processes,
    reduction,
    scale,
    shapes,
    stability,
    stepping,
    twins,
    volumes,
)
from tests.benchmarks.board import scores

BENCHMARKS = {
    function.__name__: function
    for module in (
        burgers,
        flow,
        stepping,
        heat,
        reduction,
        parameters,
        forecasts,
        scores,
        scale,
        processes,
        importing,
        volumes,
        lists,
        shapes,
        stability,
        twins,
    )
    for function in module.BENCHMARKS
}
if not set(sys.argv[1:]) <= set(BENCHMARKS):
    sys.exit(f"The benchmarks are: {', '.join(BENCHMARKS)}")
print(f"| {'Benchmark':12} | {'Figure':62} | {'Measured':34} |\n| --- | --- | --- |")
for name in sys.argv[1:] or BENCHMARKS:
    for figure, measured in BENCHMARKS[name]():
        print(f"| {name:12} | {figure:62} | {measured:34} |", flush=True)
