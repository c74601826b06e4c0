"""Measure the tests: make faults at random, one at a time, and count those that they catch.

Faults are drawn in turn from the numerical code, the readers and the forecast. Each is made in a
copy of the checkout, and meets only the tests that mirror its package. A fault that survives is
printed for a person to read, since some change no result. It needs Linux.
"""

import argparse
import ast
import copy
import os
import queue
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
# By area: the folders of source, each of which has the tests of the same name.
AREAS = {
    "numerical code": (
        "theory", "lattice_gpu/sampling", "lattice_gpu/estimators", "lattice_gpu/backends",
        "lattice_gpu/fitting",
    ),
    "readers": ("lattice_gpu/census", "lattice_gpu/tables", "lattice_gpu/landscapes"),
    "forecast": ("lattice_gpu/forecasting",),
}  # fmt: skip
OPERATORS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult, ast.Pow: ast.Mult, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd,
    ast.And: ast.Or, ast.Or: ast.And, ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE,
    ast.GtE: ast.Gt, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
}  # fmt: skip
FUNCTIONS = {
    "min": "max", "minimum": "maximum", "argmin": "argmax", "any": "all", "floor": "ceil",
    "sum": "mean", "exp": "expm1", "log": "log1p",
}  # fmt: skip
FUNCTIONS |= {new: old for old, new in FUNCTIONS.items()}
# A fault in one of these could change only a message or a type.
SKIPPED_NODES = (ast.Raise, ast.JoinedStr, ast.Assert)
SKIPPED_FIELDS = ("annotation", "returns", "decorator_list")
# A fault that makes the tests take this many times as long has stalled them.
PATIENCE = 4
# A fault may ask for any amount of memory, so each worker is held to this many bytes.
MEMORY = 8 * 2**30


class Fault(NamedTuple):
    area: str
    tests: str
    path: Path
    old: ast.AST
    new: ast.AST

    def source(self) -> bytes:
        lines, old = (ROOT / self.path).read_bytes().splitlines(keepends=True), self.old
        before = b"".join(lines[: old.lineno - 1]) + lines[old.lineno - 1][: old.col_offset]
        after = lines[old.end_lineno - 1][old.end_col_offset :] + b"".join(lines[old.end_lineno :])
        form = "({})" if isinstance(old, ast.expr) else "{}"
        return before + form.format(ast.unparse(self.new)).encode() + after

    def __str__(self) -> str:
        return f"{self.path}:{self.old.lineno}: {ast.unparse(self.old)} -> {ast.unparse(self.new)}"


def nodes_in(node: ast.AST) -> Iterator[ast.AST]:
    is_alias = isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias"
    is_union = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
    is_stack = isinstance(node, ast.keyword) and node.arg == "stacklevel"
    if isinstance(node, SKIPPED_NODES) or is_alias or is_union or is_stack:
        return
    yield node
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and name not in SKIPPED_FIELDS:
                yield from nodes_in(child)


def mutated(node: ast.AST) -> ast.AST | None:
    """The node with one fault in it, if it is of a kind that takes one."""
    new = copy.copy(node)
    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in OPERATORS:
            new.op = OPERATORS[type(op)]()
        case ast.Compare(ops=[op, *others]) if type(op) in OPERATORS:
            new.ops = [OPERATORS[type(op)](), *others]
        case ast.UnaryOp(op=ast.Not() | ast.Invert() | ast.USub(), operand=operand):
            return operand
        case ast.Constant(value=bool(value)):
            new.value = not value
        case ast.Constant(value=int(value)):
            new.value = value + 1
        case ast.Constant(value=float(value)):
            new.value = 2 * value or 1.0
        case ast.Call(func=ast.Attribute(value=owner, attr=name)) if name in FUNCTIONS:
            new.func = ast.Attribute(owner, FUNCTIONS[name])
        case ast.Call(func=ast.Name(id="min" | "max" | "any" | "all" as name)):
            new.func = ast.Name(FUNCTIONS[name])
        case _:
            return None
    return new


def faults_in(area: str) -> Iterator[Fault]:
    for folder in AREAS[area]:
        for path in sorted((ROOT / folder).rglob("*.py")):
            for node in nodes_in(ast.parse(path.read_bytes())):
                if new := mutated(node):
                    tests = f"tests/{Path(folder).name}"
                    yield Fault(area, tests, path.relative_to(ROOT), node, new)


def drawn(count: int, seed: int) -> list[Fault]:
    rng = random.Random(seed)
    by_area = [rng.sample(list(faults_in(area)), count) for area in AREAS]
    return [by_area[number % len(AREAS)][number] for number in range(count)]


def copy_checkout(folder: Path) -> Path:
    """With the compiled kernels, so that only a fault in a kernel compiles them again."""
    for name in ("lattice_gpu", "theory", "tests", "docs", "build"):
        if (ROOT / name).exists():
            shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder


def passes(checkout: Path, tests: str, options: list[str], seconds: float | None = None) -> bool:
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *options, tests]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        command, cwd=checkout, env=environment, start_new_session=True, **quiet
    ) as process:
        resource.prlimit(process.pid, resource.RLIMIT_DATA, (MEMORY, MEMORY))
        try:
            return process.wait(seconds) == 0
        except subprocess.TimeoutExpired:
            return False
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


class Trials:
    """Each worker has a copy of the checkout to itself."""

    def __init__(self, scratch: Path, workers: int, options: list[str]) -> None:
        self._options, self._free = options, queue.SimpleQueue[Path]()
        self.seconds: dict[str, float] = {}
        for worker in range(workers):
            self._free.put(copy_checkout(scratch / str(worker)))

    def time(self, tests: str) -> None:
        checkout, began = self._free.get(), time.monotonic()
        has_passed = passes(checkout, tests, self._options)
        self.seconds[tests] = time.monotonic() - began
        self._free.put(checkout)
        if not has_passed:
            sys.exit(f"{tests} fails with no fault in the code. Mend that first.")

    def catches(self, fault: Fault, source: bytes) -> bool:
        checkout = self._free.get()
        path = checkout / fault.path
        original, patience = path.read_bytes(), 60 + PATIENCE * self.seconds[fault.tests]
        path.write_bytes(source)
        try:
            return not passes(checkout, fault.tests, self._options, patience)
        finally:
            path.write_bytes(original)
            self._free.put(checkout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=60, help="how many to draw")
    parser.add_argument("--seed", type=int, required=True, help="use a new one for each report")
    parser.add_argument("--only", type=int, nargs="+", help="try only the faults of these numbers")
    parser.add_argument("--thorough", action="store_true", help="run the thorough tests too")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    faults = dict(enumerate(drawn(given.faults, given.seed), 1))
    faults = {number: faults[number] for number in given.only or faults}
    sources = [fault.source() for fault in faults.values()]
    caught, tried = Counter[str](), Counter(fault.area for fault in faults.values())
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(given.workers) as pool:
        trials = Trials(Path(scratch), given.workers, ["-m", ""] * given.thorough)
        list(pool.map(trials.time, sorted({fault.tests for fault in faults.values()})))
        outcomes = pool.map(trials.catches, faults.values(), sources)
        for (number, fault), is_caught in zip(faults.items(), outcomes, strict=True):
            caught[fault.area] += is_caught
            print(f"{number:3} {'caught' if is_caught else 'SURVIVED':8} {fault}", flush=True)
    for area in tried:
        print(f"{area}: {caught[area]} of {tried[area]} caught")


if __name__ == "__main__":
    main()
