"""Each kernel beside what one core can add from its cache."""

import functools
import re

import numba
import numpy as np

from bayescan._common import jit
from bayescan._common.threads import thread_map
from bayescan._engine.lanes import LANES, aligned_zeros, lanes_at
from bayescan._engine.null_kernel import null_kernel, register_width
from bayescan._engine.replicates import Resources, null_distribution
from bayescan._engine.scanner import Scanner
from bayescan._engine.tiles import Tile
from tests.benchmarks.measure import seconds, wall
from tests.benchmarks.scale import scan

NARROW = ("ug", "poisson", "exponential", "mg")  # These run on 3,000 sites, the others on 800.


@numba.njit(nogil=True)
def add_up(table, repeats):
    rows = lanes_at(table, 0)
    first, second = rows[0], rows[1]
    for _ in range(repeats):
        for i in range(0, len(table), 2):
            first, second = first + rows[i], second + rows[i + 1]
    rows[0] = first + second


def ceiling():
    """Single-precision additions a second, from the first-level cache."""
    table = aligned_zeros((128,), np.float32)
    return table.size * 10**6 / seconds(lambda: add_up(table, 10**6), 4)


def on_one_and_two(run):
    """The least wall times on one thread and on two, taken in turns."""
    return np.min([[wall(functools.partial(run, n)) for n in (1, 2)] for _ in range(5)], axis=0)


def machine():
    tables = [aligned_zeros((128,), np.float32) for _ in range(2)]
    rate = ceiling()
    one, two = on_one_and_two(lambda n: list(thread_map(lambda t: add_up(t, 4 * 10**6), tables, n)))
    return {"billion sums/s": rate / 1e9, "2 threads": one / two}


def share(method):
    # Code from the disk cache cannot be inspected, so compile afresh.
    jit._Cache.load_overload = lambda *arguments: None
    result = scan(method, 3000 if method in NARROW else 800, n_replicates=32)()
    scanner = Scanner(result._findings.fit.problem(0), result._findings.windows())
    tile = Tile.draw(scanner.problem, np.random.default_rng(1))
    n_steps = sum(len(scanner.steps(number).sites) for number in range(scanner.windows.n_blocks))

    def run(n_threads):
        null_distribution(scanner, 1024, (1,), Resources(n_threads))

    one, two = on_one_and_two(run)
    n_panels, _, width, _ = tile.table.shape
    rate = n_steps * n_panels * width * 32 * LANES / one
    compiled = null_kernel(
        scanner.problem.index,
        scanner.problem.screen,
        register_width(scanner.problem.screen, width),
    )
    code = compiled.inspect_asm(compiled.signatures[0])
    n_vector = len(
        re.findall(r"v(?:add|mul|fn?m(?:add|sub)\d+)ps.*[yz]mm|f(?:add|mul|mla)\s+v\d+\.4s", code)
    )
    return {
        "billion sums/s": rate / 1e9,
        "% of ceiling": 100 * rate / ceiling(),
        "vector instructions": n_vector,
        "2 threads": one / two,
    }


CASES = {"ceiling": machine} | {
    method: functools.partial(share, method)
    for method in ("ug", "poisson", "exponential", "logrank", "mg", "pfss", "dffss", "mdffss")
}
