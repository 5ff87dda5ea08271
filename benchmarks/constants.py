"""Which of the package's constants can change without a pin of format 3 noticing?

    python -m benchmarks.constants [PART ...] [--skip PART ...]

Each number in the code that the pins of tests/legacy/test_format3.py reach is scaled by 0.7, and
rounded if it is a whole number above 1. This happens in a forked process, so the checkout is not
edited and Windows will not do. A PART is a piece of `path:line`, such as `silence.py`.

Each pin is run with all the constants scaled that it reaches and that no pin has noticed yet. If it
fails they are cut into parts, down to single ones. So a constant counts as noticed only if it alone
fails a pin, while two that cancel may both be listed as unnoticed.

Left out as structure: 0; 1 inside a function; whole numbers that are an index, an axis, a shape or
an exponent; and numbers in messages. So is the reader. Fitting, plots and the command line are
among what no pin reaches.
"""

import argparse
import ast
import builtins
import gc
import hashlib
import inspect
import logging
import math
import multiprocessing
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.machinery import SourceFileLoader
from itertools import batched
from pathlib import Path
from unittest import mock

import numba
import xarray as xr

import tsbhb_pymc as tb
from tests.legacy.format3 import pins

FACTOR = 0.7
N_PARTS = 5  # into which the constants are cut when a pin notices them together
MOST_SECONDS = 90  # for one pin, since a constant may make a loop endless
UNNOTICED, UNREACHED = "unnoticed", "unreached"
PACKAGE = Path(tb.__file__).parent
SHAPING = {"zeros", "ones", "empty", "reshape", "swapaxes", "moveaxis"}
WORDING = {"listed", "counted", "announce", "check_rows"}
VALUES = {}  # of the constants, by key
COMPILING = {"kernel", "scalar"}  # the decorators of what Numba compiles
IN_KERNELS = set()  # the constants that compiled code uses
CACHES = tempfile.TemporaryDirectory()


@dataclass(frozen=True, order=True)
class Constant:
    file: Path
    line: int
    column: int
    value: float

    @property
    def place(self):
        return f"{self.file.relative_to(PACKAGE)}:{self.line}"

    @property
    def key(self):
        return f"{self.place}:{self.column}"

    @property
    def scaled(self):
        is_count = isinstance(self.value, int) and self.value > 1
        return round(self.value * FACTOR) if is_count else self.value * FACTOR

    def __str__(self):
        code = self.file.read_text(encoding="utf-8").splitlines()[self.line - 1].strip()
        return f"{self.place}  {self.value:g} in  {code}"


# Finding the constants, and the lines that use them


@cache
def syntax(file):
    """Give a file's nodes, each with the nodes around it from the inside out."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    around = {tree: []}
    for node in ast.walk(tree):
        around |= {child: [node, *around[node]] for child in ast.iter_child_nodes(node)}
    return around


def name_of(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


@cache
def lent_to_kernels():
    """Name the functions that another file hands to `scalar`, in place of decorating them."""
    calls = (node for file in PACKAGE.rglob("*.py") for node in syntax(file))
    return {
        name_of(node.args[0])
        for node in calls
        if isinstance(node, ast.Call) and name_of(node.func) in COMPILING
    }


@cache
def kernel_lines(file):
    """Give the lines of a file that Numba compiles."""
    return {
        (file, line)
        for node in syntax(file)
        if isinstance(node, ast.FunctionDef)
        and (COMPILING & set(map(name_of, node.decorator_list)) or node.name in lent_to_kernels())
        for line in range(node.lineno, node.end_lineno + 1)
    }


def is_structure(number, around):
    if number.value == 0:
        return True
    if number.value == 1 and any(isinstance(node, ast.FunctionDef | ast.Lambda) for node in around):
        return True
    for node in around:
        is_wording = isinstance(node, ast.Call) and name_of(node.func) in WORDING
        if is_wording or isinstance(node, ast.JoinedStr | ast.Raise | ast.pattern):
            return True
    if isinstance(number.value, float):
        return False
    inner = number
    for node in around:
        match node:
            case ast.UnaryOp() | ast.Tuple() | ast.Slice():
                inner = node
            case ast.Subscript(slice=part) | ast.BinOp(op=ast.Pow(), right=part):
                return part is inner
            case ast.keyword(arg=keyword):
                return keyword == "axis"
            case ast.Call(func=function):
                return name_of(function) in SHAPING
            case _:
                return False
    return False


def constants_in(file):
    """Give each constant with its node."""
    for node, around in syntax(file).items():
        is_number = isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if is_number and not is_structure(node, around):
            yield Constant(file, node.lineno, node.col_offset, node.value), node


@cache
def mentions():
    """By name, the files and nodes that read it."""
    by_name = defaultdict(list)
    for file in PACKAGE.rglob("*.py"):
        for node in syntax(file):
            if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
                by_name[name_of(node)].append((file, node))
    return by_name


@cache
def assigned_at_top(file):
    return {
        node.id
        for node, around in syntax(file).items()
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        if not any(isinstance(outer, ast.FunctionDef) for outer in around)
    }


def lines_using(file, node, followed=frozenset()):
    """Give the lines whose running may use a node's value. Names at the top are followed."""
    around = syntax(file)[node]
    statement = next(outer for outer in around if isinstance(outer, ast.stmt))
    if isinstance(statement, ast.FunctionDef):  # a default
        return {(file, line) for line in range(statement.lineno, statement.end_lineno + 1)}
    if any(isinstance(outer, ast.FunctionDef) for outer in around):
        return {(file, line) for line in range(statement.lineno, node.lineno + 1)}
    names = {
        part.id
        for part in ast.walk(statement)
        if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)
    }
    if isinstance(around[-2], ast.ClassDef):  # a field's default
        names.add(around[-2].name)
    lines = {(file, node.lineno)}
    for name in names - followed:
        for other, mention in mentions()[name]:
            is_namesake = isinstance(mention, ast.Name) and name in assigned_at_top(other)
            if other == file or not (is_namesake or name.startswith("_")):
                lines |= lines_using(other, mention, followed | names)
    return lines


# Running the pins


def in_a_fork(function, *arguments):
    """Give a function's result from a copy of this process, or None if that dies or hangs."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(function(*arguments)))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(MOST_SECONDS) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def remember_files():
    """Decode each saved fit's arrays once, since that takes longer than most pins."""
    load, trees = xr.load_datatree, {}

    def load_once(path, **options):
        key = hashlib.sha256(Path(path).read_bytes()).digest()
        if key not in trees:
            trees[key] = load(path, **options)
        return trees[key]

    xr.load_datatree = load_once


def lines_reached(place):
    """Load a pin's fit and run the pin. Give the package's lines that ran, and the seconds."""
    lines, monitoring, start = set(), sys.monitoring, time.perf_counter()

    def note(code, line):
        lines.add((code.co_filename, line))
        return monitoring.DISABLE

    monitoring.use_tool_id(monitoring.COVERAGE_ID, "constants")
    monitoring.register_callback(monitoring.COVERAGE_ID, monitoring.events.LINE, note)
    monitoring.set_events(monitoring.COVERAGE_ID, monitoring.events.LINE)
    import_module(pins.__name__).PINS[place].run()
    monitoring.set_events(monitoring.COVERAGE_ID, monitoring.events.NO_EVENTS)
    seconds = time.perf_counter() - start
    reached = {(Path(file), line) for file, line in lines if file.startswith(str(PACKAGE))}
    # Compiled lines leave no trace, but their files are imported only when they are needed.
    return reached.union(*map(kernel_lines, {file for file, _ in reached})), seconds


class ReadFromTable(ast.NodeTransformer):
    """Make a file look its constants up in `VALUES`. A kernel cannot, and gets their values."""

    def __init__(self, file):
        self.keys = {constant.key for constant, _ in constants_in(file)}
        self.file = file

    def visit_Constant(self, node):
        key = Constant(self.file, node.lineno, node.col_offset, node.value).key
        if key not in self.keys:
            return node
        VALUES.setdefault(key, node.value)
        if (self.file, node.lineno) in kernel_lines(self.file):
            return ast.copy_location(ast.Constant(VALUES[key]), node)
        lookup = ast.Subscript(ast.Name("CONSTANTS", ast.Load()), ast.Constant(key), ast.Load())
        return ast.copy_location(lookup, node)


def compiled(path):
    has_kernels = Path(path).is_relative_to(PACKAGE) and kernel_lines(Path(path))
    return rewritten.__wrapped__(path) if has_kernels else rewritten(path)


@cache
def rewritten(path):
    tree = ast.parse(Path(path).read_bytes())
    if Path(path).is_relative_to(PACKAGE):
        tree = ast.fix_missing_locations(ReadFromTable(Path(path)).visit(tree))
    return compile(tree, path, "exec")


def import_afresh():
    """Import the package and the pins again, with today's `VALUES` and with empty caches."""
    builtins.CONSTANTS = VALUES
    SourceFileLoader.get_code = lambda loader, _: compiled(loader.path)
    for name in list(sys.modules):
        if name.partition(".")[0] == tb.__name__ or name == pins.__name__:
            del sys.modules[name]
    return import_module(pins.__name__).PINS


def outcome_of(constants, place):
    """Scale these constants and run one pin."""
    VALUES.update({constant.key: constant.scaled for constant in constants})
    # Numba's cache would hold the constants as they were.
    if in_kernels := sorted(constant.key for constant in constants if constant in IN_KERNELS):
        name = hashlib.sha256(repr(in_kernels).encode()).hexdigest()
        numba.config.CACHE_DIR = str(Path(CACHES.name, name))
    try:
        pin = import_afresh()[place]
        return pin.kind if pin.differences() else UNNOTICED
    except Exception:
        return "error"


def noticed(constants, place):
    """Give the outcome of each constant that fails a pin when it alone is scaled."""
    outcome = in_a_fork(outcome_of, constants, place) or "error"
    if outcome == UNNOTICED:
        return {}
    if len(constants) == 1:
        return {constants[0]: outcome}
    parts = batched(constants, math.ceil(len(constants) / N_PARTS))
    return {constant: how for part in parts for constant, how in noticed(part, place).items()}


def chosen_constants(parts, skipped):
    reader = Path(inspect.getfile(tb.read_panel))
    reader = reader if reader.parent == PACKAGE else reader.parent
    for file in sorted(PACKAGE.rglob("*.py")):
        for constant, node in [] if file.is_relative_to(reader) else sorted(constants_in(file)):
            is_asked = not parts or any(part in constant.place for part in parts)
            if is_asked and not any(part in constant.place for part in skipped):
                yield constant, lines_using(file, node)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="only constants whose path:line has one of these")
    parser.add_argument("--skip", nargs="+", default=[], help="and none of these")
    parser.add_argument("--all", action="store_true", help="also list the noticed and unreached")
    arguments, start = parser.parse_args(), time.perf_counter()
    logging.disable()
    warnings.simplefilter("ignore")
    remember_files()
    # This also imports all that the pins need, which the forks then have.
    if failing := [str(pin) for pin in pins.PINS if pin.differences()]:
        sys.exit(f"These pins fail as it is: {', '.join(failing)}.")
    import_afresh()
    candidates = dict(chosen_constants(arguments.parts, arguments.skip))
    IN_KERNELS.update(
        constant
        for constant, lines in candidates.items()
        if any(line in kernel_lines(line[0]) for line in lines)
    )
    gc.freeze()

    # An error counts as noticed, so the rewritten package must first work with nothing scaled.
    updating = next(place for place, pin in enumerate(pins.PINS) if pin.kind == "updated")
    with mock.patch.object(numba.config, "CACHE_DIR", CACHES.name):
        if in_a_fork(outcome_of, [], updating) != UNNOTICED:
            sys.exit("A pin fails once the constants are looked up, although none is scaled.")

    traces = [in_a_fork(lines_reached, place) for place in range(len(pins.PINS))]
    # Computed pins come first, so that another kind is named only where it alone notices.
    order = [
        (pins.KINDS.index(pin.kind), seconds)
        for pin, (_, seconds) in zip(pins.PINS, traces, strict=True)
    ]
    outcomes = dict.fromkeys(candidates, UNREACHED)
    for count, place in enumerate(sorted(range(len(order)), key=order.__getitem__), 1):
        print(f"Pin {count} of {len(order)}", end="\r", file=sys.stderr)
        suspects = [
            constant
            for constant, lines in candidates.items()
            if outcomes[constant] in (UNREACHED, UNNOTICED) and lines & traces[place][0]
        ]
        if suspects:
            outcomes |= dict.fromkeys(suspects, UNNOTICED) | noticed(suspects, place)
    for constant, outcome in outcomes.items():
        if arguments.all or outcome == UNNOTICED:
            print(f"{outcome:11}{constant}")
    print(f"{dict(Counter(outcomes.values()))} in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
