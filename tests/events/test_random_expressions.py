"""Random expressions on random jagged events, against plain loops over each event."""

import itertools
import math

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zgollum.events.frame import Frame
from zgollum.language.definitions import Definitions

# Halves, so that sums are exact and comparisons have ties.
_HALF = st.integers(-6, 6).map(lambda n: n / 2)
_OBJECTS = st.lists(st.tuples(_HALF, _HALF), max_size=4)
EVENTS = st.lists(st.tuples(_HALF, _OBJECTS, _OBJECTS), min_size=1, max_size=5)
ARITHMETIC = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
TESTS = {">": lambda a, b: a > b, "<=": lambda a, b: a <= b, "==": lambda a, b: a == b}


def aligned(draw, group, depth):
    """Return a text and a function of an event, with one value for each object of a group."""
    if depth == 0 or draw(st.booleans()):
        field = draw(st.integers(0, 1))
        return f"c{group}{field}", lambda event: [own[field] for own in event[group]]
    op, (a, f) = draw(st.sampled_from(sorted(ARITHMETIC))), aligned(draw, group, depth - 1)
    if draw(st.booleans()):
        b, g = aligned(draw, group, depth - 1)
        return f"({a} {op} {b})", lambda e: list(map(ARITHMETIC[op], f(e), g(e)))
    b, g = number(draw, depth - 1)
    return f"({a} {op} {b})", lambda e: [ARITHMETIC[op](value, g(e)) for value in f(e)]


def condition(draw, group, depth):
    (a, f), (b, g) = aligned(draw, group, depth), number(draw, max(depth - 1, 0))
    op = draw(st.sampled_from([*sorted(TESTS), "in", "not in"]))
    if op in TESTS:
        return f"({a} {op} {b})", lambda e: [TESTS[op](value, g(e)) for value in f(e)]
    choices = draw(st.lists(_HALF, min_size=1, max_size=3))
    return f"({a} {op} {choices})", lambda e: [(v in choices) == (op == "in") for v in f(e)]


def collection(draw, depth):
    group = draw(st.integers(1, 2))
    kinds = ["filter", "sort", "slice", "combinations", "pairs", "concatenate"]
    kind = draw(st.sampled_from(kinds if depth else kinds[:2]))
    if kind == "filter":
        (a, f), (b, g) = aligned(draw, group, depth), condition(draw, group, depth)
        return f"{a}[{b}]", lambda e: list(itertools.compress(f(e), g(e)))
    if kind == "sort":
        (a, f), (b, g) = aligned(draw, group, depth), aligned(draw, group, depth)
        order = lambda e: sorted(range(len(f(e))), key=g(e).__getitem__)  # noqa: E731
        return f"{a}[argsort({b})]", lambda e: [f(e)[i] for i in order(e)]
    a, f = collection(draw, depth - 1)
    if kind == "slice":
        start, stop, step = (draw(st.integers(*ends)) for ends in ((-3, 3), (-3, 5), (1, 2)))
        return f"{a}[{start}:{stop}:{step}]", lambda e: f(e)[start:stop:step]
    b, g = collection(draw, 0)
    if kind == "concatenate":
        return f"concatenate({a}, {b})", lambda e: f(e) + g(e)
    size = 2 if kind == "pairs" else draw(st.integers(2, 3))
    member = draw(st.none() | st.integers(0, size - 1))

    def candidates(e):
        pairs = kind == "pairs"
        every = itertools.product(f(e), g(e)) if pairs else itertools.combinations(f(e), size)
        return [sum(own) if member is None else own[member] for own in every]

    last = "" if member is None else f", {member}"
    return f"{kind}({a}, {b if kind == 'pairs' else size}{last})", candidates


def number(draw, depth):
    kinds = ["column", "constant", "sum", "prod", "count", "at", "argmax", "argmin", "any", "all"]
    kind = draw(st.sampled_from(kinds[2:] if depth else kinds[:2]))
    if kind in ("column", "constant"):
        value = draw(_HALF)
        return ("x", lambda e: e[0]) if kind == "column" else (f"({value})", lambda e: value)
    if kind in ("any", "all"):
        a, f = condition(draw, draw(st.integers(1, 2)), depth - 1)
        return f"{kind}({a})", lambda e: float({"any": any, "all": all}[kind](f(e)))
    a, f = collection(draw, depth - 1)
    if kind == "at":
        i = draw(st.integers(-3, 3))
        return f"at({a}, {i}, 9)", lambda e: f(e)[i] if -len(f(e)) <= i < len(f(e)) else 9
    if kind in ("argmax", "argmin"):
        best = max if kind == "argmax" else min
        text = f"where(count({a}) > 0, {kind}({a}), -1)"
        return text, lambda e: f(e).index(best(f(e))) if f(e) else -1
    if kind == "prod":
        return f"prod({a}[:4])", lambda e: math.prod(f(e)[:4])
    return f"{kind}({a})", lambda e: {"sum": sum, "count": len}[kind](f(e))


def frame_of(events):
    columns = {"x": np.array([event[0] for event in events])}
    for group, field in itertools.product((1, 2), (0, 1)):
        values = np.array([own[field] for event in events for own in event[group]], np.float32)
        columns[f"c{group}{field}"] = ak.unflatten(values, [len(e[group]) for e in events])
    return Frame(columns, np.arange(len(events), dtype=np.uint64), "events")


@settings(max_examples=300, derandomize=True, deadline=None)
@given(EVENTS, st.data())
def test_numbers(events, data):
    text, loop = number(data.draw, data.draw(st.integers(1, 3)))
    node, frame = Definitions({}).resolve(text), frame_of(events)
    assert frame.take(np.arange(0)).numbers(node, "it").tolist() == []
    assert frame.numbers(node, "it").tolist() == pytest.approx(list(map(loop, events))), text


@settings(max_examples=40, derandomize=True, deadline=None)
@given(EVENTS)
def test_four_vectors(events):
    def distance(a, b):
        return math.hypot(a[0] - b[0], math.remainder(a[1] - b[1], 2 * math.pi))

    def squared_mass(a, b):
        return 2 * 3 * 5 * (math.cosh(a[0] - b[0]) - math.cos(a[1] - b[1]))

    cartesian = "p4_cartesian(5 * cos(c21), 5 * sin(c21), 5 * sinh(c20), 5 * cosh(c20))"
    resolve = Definitions({"a": "p4(3, c10, c11, 0)", "b": cartesian}).resolve
    for text, loop in {
        "sum(min(min_delta_r(a, b), 99))": lambda a, b: sum(
            min((distance(one, other) for other in b), default=99) for one in a
        ),
        "sum(mass(pairs(a, b)) ** 2)": lambda a, b: sum(
            squared_mass(*pair) for pair in itertools.product(a, b)
        ),
        "sum(delta_r(combinations(concatenate(a, b), 2, 0), "
        "combinations(concatenate(a, b), 2, 1)))": lambda a, b: sum(
            distance(*pair) for pair in itertools.combinations(a + b, 2)
        ),
    }.items():
        found = frame_of(events).numbers(resolve(text), "it")
        assert found.tolist() == pytest.approx([loop(*e[1:]) for e in events], abs=1e-6), text
