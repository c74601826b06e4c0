"""Count what the `cupy` backend asks of a GPU, with no GPU. These are counts, and not speeds.

Needs the `dev` and `cuda-check` extras.
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import lattice_gpu as lg
from lattice_gpu.backends.cuda.source import source_for
from tests.support import nvrtc
from tests.support.fake_cupy import emulated_backend, state
from theory import Model

FIGURE_1 = Model(D=1, b=0.005, mu=0.01, sigma=2.1)
MEMORY = 24 * 10**9


def ledgers() -> None:
    with emulated_backend():
        lg.sample_fields(FIGURE_1, (200, 200), 1, 1, backend="cupy")  # the check at first use
        state.idle, state.free_bytes = True, MEMORY
        for count in (1000, 10_000):
            ledger = state.new_ledger()
            lg.simulate(FIGURE_1, (200, 200), count, 1, backend="cupy")
            print(f"Figure 1 with default radii, {count} realisations")
            print(f"  launches: {ledger.launches.total()} {dict(ledger.launches)}")
            print(f"  synchronisations: {ledger.synchronisations}")
            print(f"  bytes up: {ledger.uploaded}, down: {ledger.downloaded}")


def instructions() -> None:
    cubin, _ = nvrtc.compile_for(source_for("float32"), "sm_89")
    print(f"Instructions in float32 for sm_89, by NVRTC {nvrtc.version()}")
    for name, operations in nvrtc.disassemble(cubin).items():
        doubles = sum(map(nvrtc.is_double, operations))
        print(f"  {name:<16} {len(operations):>5}, of which {doubles} in double precision")
        if name == "update":
            print(f"    {dict(Counter(one.split('.')[0] for one in operations).most_common())}")


if __name__ == "__main__":
    ledgers()
    instructions()
