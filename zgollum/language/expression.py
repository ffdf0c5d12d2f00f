"""Expressions, parsed into a graph of allowed operations. Nothing is ever executed as Python."""

from __future__ import annotations

import ast
import hashlib
import json
import math
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from zgollum._util.names import suggest
from zgollum.errors import AnalysisError

MAX_LENGTH = 10_000
MAX_DEPTH = 200

# Name: (fewest, most) arguments.
FUNCTIONS: dict[str, tuple[int, int]] = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "log10", "log1p", "sign"), (1, 1)),
    **dict.fromkeys(("sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil"), (1, 1)),
    **dict.fromkeys(("arcsin", "arccos", "arctan", "arcsinh", "isfinite"), (1, 1)),
    **dict.fromkeys(("count", "sum", "prod", "any", "all"), (1, 1)),
    **dict.fromkeys(("argsort", "argmin", "argmax"), (1, 1)),
    **dict.fromkeys(("pt", "eta", "phi", "mass", "energy", "rapidity"), (1, 1)),
    **dict.fromkeys(("arctan2", "hypot", "delta_phi", "delta_r", "min_delta_r"), (2, 2)),
    **dict.fromkeys(("where", "clip", "at", "certified"), (3, 3)),
    **dict.fromkeys(("combinations", "pairs"), (2, 3)),
    **dict.fromkeys(("min", "max"), (1, 2)),
    **dict.fromkeys(("column", "normal"), (1, 1)),
    **dict.fromkeys(("p4", "p4_cartesian"), (4, 4)),
    "concatenate": (2, 10),
    "correction": (2, 30),
}
_MOST_MEMBERS = 6
_CONDITIONS = ("<", "<=", ">", ">=", "==", "!=", "in", "and", "or", "not", "any", "all")
_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Pow: "**", ast.BitAnd: "&", ast.BitOr: "|", ast.And: "and", ast.Or: "or",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.USub: "negative", ast.Invert: "not", ast.Not: "not",
}  # fmt: skip
CONSTANTS = {"pi": math.pi, "true": True, "false": False}
_QUOTED = re.compile("'[^']*'|\"[^\"]*\"")

Literal = bool | int | float | str | None


class Node:
    """One operation. Equal graphs have equal digests, so shared parts are computed once."""

    __slots__ = ("args", "depth", "digest", "inputs", "op", "value")

    def __init__(self, op: str, *args: Node, value: Literal = None) -> None:
        self.op, self.args, self.value = op, args, value
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        if self.depth > MAX_DEPTH:
            raise AnalysisError(f"nested more than {MAX_DEPTH} levels deep; simplify it")
        # What the result depends on: column names, and the kinds of any other leaves.
        own = {"column": [value], "constant": []}.get(op, [] if args else [f"<{op}>"])
        self.inputs: frozenset[Literal] = frozenset(own).union(*(arg.inputs for arg in args))
        content = repr((op, value, [arg.digest for arg in args]))
        self.digest: str = hashlib.blake2b(content.encode(), digest_size=12).hexdigest()

    def walk(self) -> Iterator[Node]:
        """Yield each distinct node of the graph once."""
        seen, stack = set(), [self]
        while stack:
            node = stack.pop()
            if node.digest not in seen:
                seen.add(node.digest)
                yield node
                stack.extend(reversed(node.args))

    def leaves(self, op: str = "column") -> list[str]:
        """Return the names in all leaves of one kind."""
        return [str(node.value) for node in self.walk() if node.op == op]

    @property
    def is_condition(self) -> bool:
        """Whether it is sure to be one. Between two columns, & may as well combine bit flags."""
        logical = self.op in ("&", "|") and any(arg.is_condition for arg in self.args)
        return logical or self.op in (*_CONDITIONS, "isfinite", "certified")

    def cuts(self) -> list[Node]:
        """Return the conditions that `&` and `and` join at the top of the graph."""
        joined = self.op in ("and", "&") and self.is_condition
        return [cut for arg in self.args for cut in arg.cuts()] if joined else [self]

    def substitute(self, replace: Callable[[Node], Node]) -> Node:
        """Return the graph with each name and each file replaced by what it stands for."""
        # Chained comparisons share nodes, so a plain recursion could take exponential time.
        done: dict[str, Node] = {}

        def visit(node: Node) -> Node:
            if node.op in ("name", "file"):
                return replace(node)
            if node.args and node.digest not in done:
                done[node.digest] = Node(node.op, *map(visit, node.args), value=node.value)
            return done.get(node.digest, node)

        return visit(self)


def constant(value: Literal) -> Node:
    return Node("constant", value=value)


def parse(text: str) -> Node:
    """Parse an expression, or raise an AnalysisError that says what is not allowed."""
    if len(text) > MAX_LENGTH:
        raise AnalysisError(f"the expression is longer than {MAX_LENGTH} characters; use define")
    source = " ".join(text.strip().splitlines())
    shown = source if len(source) < 200 else source[:200] + "..."
    if "#" in _QUOTED.sub("", source):
        raise AnalysisError(f"in {shown!r}: a # would hide all that follows; move the comment out")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
        return _Converter(source).convert(tree.body, 0)
    except AnalysisError as error:
        raise AnalysisError(f"in {shown!r}: {error}") from None
    except (RecursionError, MemoryError):
        raise AnalysisError(f"{shown!r} is nested more than {MAX_DEPTH} levels deep") from None
    except (SyntaxError, ValueError) as error:
        c_style = any(mark in source.replace("!=", "") for mark in ("&&", "||", "!"))
        hint = " Write &, | and ~ for &&, || and !." if c_style else ""
        reason = getattr(error, "msg", error)
        raise AnalysisError(f"{shown!r} is not a valid expression ({reason}).{hint}") from None


class _Converter:
    def __init__(self, source: str) -> None:
        self._source = source.encode()

    def convert(self, tree: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise RecursionError

        def inner(child: ast.expr) -> Node:
            return self.convert(child, depth + 1)

        match tree:
            case ast.Constant(value=bool() | int() | float() | str() as value):
                if not isinstance(value, str) and not abs(value) < 1e300:
                    raise AnalysisError("a number is too large")
                return constant(float(value) if type(value) is int and value >= 2**63 else value)
            case ast.Name(id=name) if name in CONSTANTS:
                return constant(CONSTANTS[name])
            case ast.Name() | ast.Attribute():
                return Node("name", value=_dotted_name(tree))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return inner(operand)
            case ast.UnaryOp(op=ast.Invert(), operand=ast.Constant(value=int() as bits)) if (
                bits > 1
            ):
                raise AnalysisError("~ means not, and flips no bits; write (flags & 4) == 0")
            case ast.UnaryOp(op=unary, operand=operand):
                return Node(_operator(unary), inner(operand))
            case ast.BinOp(left=left, op=binary, right=right):
                return Node(_operator(binary), inner(left), inner(right))
            case ast.BoolOp(op=logical, values=values):
                return _chain(_operator(logical), [inner(value) for value in values])
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn() as op], comparators=[items]):
                self._refuse_bare_logic([left, items])
                found = Node("in", inner(left), _choices(items))
                return found if isinstance(op, ast.In) else Node("not", found)
            case ast.Compare(left=left, ops=ops, comparators=rest):
                self._refuse_bare_logic([left, *rest])
                sides = [inner(side) for side in (left, *rest)]
                tests = [Node(_operator(op), *sides[i : i + 2]) for i, op in enumerate(ops)]
                return _chain("and", tests)
            case ast.Subscript(value=collection, slice=ast.Slice() as part):
                ends: list[Any] = [
                    end and _number(end, int) for end in (part.lower, part.upper, part.step)
                ]
                if ends[2] is not None and ends[2] < 1:
                    raise AnalysisError("the step of a slice must be at least 1")
                return Node("slice", inner(collection), constant(json.dumps(ends)))
            case ast.Subscript(value=collection, slice=ast.List(elts=[_, *_] as items)):
                return Node("pick", inner(collection), _listed(items, int))
            case ast.Call(
                func=ast.Name(id="dot"), args=[vector, ast.List(elts=items)], keywords=[]
            ):
                return Node("dot", inner(vector), _listed(items, float))
            case ast.Call(func=ast.Name(id="dot")):
                raise AnalysisError("dot takes a collection and numbers, as in dot(x, [1, -0.5])")
            case ast.Subscript(value=collection, slice=index):
                return Node("index", inner(collection), inner(index))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return _call(name, [inner(arg) for arg in args])
        raise AnalysisError(f"{ast.unparse(tree)[:60]!r} is not allowed in an expression")

    def _refuse_bare_logic(self, sides: list[ast.expr]) -> None:
        # `a > 1 & b < 2` means `a > (1 & b) < 2`, which nobody intends.
        for side in sides:
            op = getattr(side, "op", None)
            if isinstance(op, ast.BitAnd | ast.BitOr) or (
                isinstance(op, ast.Invert) and side is sides[0]
            ):
                before = self._source[: side.col_offset].rstrip()
                after = self._source[side.end_col_offset :].lstrip()
                if not (before.endswith(b"(") and after.startswith(b")")):
                    raise AnalysisError(
                        "&, | and ~ bind more tightly than comparisons; write (a > 1) & ~(b < 2)"
                    )


def _operator(op: ast.AST) -> str:
    if type(op) not in _OPERATORS:
        hint = "; write ** for a power" if isinstance(op, ast.BitXor) else ""
        raise AnalysisError(f"the operator {type(op).__name__} is not allowed{hint}")
    return _OPERATORS[type(op)]


def _number(tree: ast.expr, kind: type) -> Any:
    match tree:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_number(operand, kind)
        case ast.Constant(value=int() | float() as value) if type(value) in (int, kind):
            if abs(value) < (2**31 if kind is int else 1e300):
                return value
    raise AnalysisError(
        f"a {'whole ' * (kind is int)}number is needed, not {ast.unparse(tree)[:60]!r}"
    )


def _listed(items: list[ast.expr], kind: type) -> Node:
    return constant(json.dumps([_number(item, kind) for item in items]))


def _choices(tree: ast.expr) -> Node:
    try:
        items = list(ast.literal_eval(tree)) if isinstance(tree, ast.List | ast.Tuple) else []
    except (ValueError, TypeError):
        items = []
    numbers = all(isinstance(item, int | float) and abs(item) < 2**63 for item in items)
    if not items or not (numbers or all(isinstance(item, str) for item in items)):
        raise AnalysisError("in takes a list of numbers or of texts, as in (run in [1, 2])")
    return constant(json.dumps(items))


def steps(text: str) -> list[tuple[str, str]]:
    """Return each cut of a selection, in order, and the selection up to and with that cut."""
    found: list[tuple[str, str]] = []
    tree = ast.parse(" ".join(text.strip().splitlines()), mode="eval").body
    while True:
        match tree:
            case ast.BinOp(left=rest, op=ast.BitAnd(), right=last) if not isinstance(
                last, ast.Constant
            ):
                pass
            case ast.BoolOp(op=ast.And(), values=[*first, last]):
                rest = ast.BoolOp(ast.And(), first) if len(first) > 1 else first[0]
            case _:
                return [(ast.unparse(tree), ast.unparse(tree)), *reversed(found)]
        found.append((ast.unparse(last), ast.unparse(tree)))
        tree = rest


def _chain(op: str, nodes: list[Node]) -> Node:
    result = nodes[0]
    for node in nodes[1:]:
        result = Node(op, result, node)
    return result


def _dotted_name(tree: ast.expr) -> str:
    if isinstance(tree, ast.Name):
        return tree.id
    if isinstance(tree, ast.Attribute) and not tree.attr.startswith("__"):
        return f"{_dotted_name(tree.value)}.{tree.attr}"
    raise AnalysisError("a dot may only join the parts of a column's name, as in Jet.PT")


def _call(name: str, args: list[Node]) -> Node:
    if name not in FUNCTIONS:
        raise AnalysisError(f"there is no function {name!r}. {suggest(name, FUNCTIONS)}")
    fewest, most = FUNCTIONS[name]
    if not fewest <= len(args) <= most:
        wanted = fewest if fewest == most else f"{fewest} {'or' if most < 4 else 'to'} {most}"
        raise AnalysisError(f"{name} takes {wanted} argument(s), not {len(args)}")
    if name in ("column", "normal"):
        kind, example = (str, "'a name'") if name == "column" else (int, "0")
        if args[0].op != "constant" or type(args[0].value) is not kind:
            raise AnalysisError(f"{name} takes a literal, as in {name}({example})")
        return Node(name, value=args[0].value)
    if name in ("certified", "correction"):
        return _with_file(name, args)
    if name in ("combinations", "pairs"):
        size = 2 if name == "pairs" else _literal(name, "a size", args[1], 2, _MOST_MEMBERS)
        for member in args[2:]:
            _literal(name, "a member", member, 0, size - 1)
    return Node(name, *args)


def _literal(function: str, what: str, node: Node, low: int, high: int) -> int:
    if node.op != "constant" or type(node.value) is not int or not low <= node.value <= high:
        raise AnalysisError(f"{function} takes {what} as a literal number from {low} to {high}")
    return node.value


def _with_file(function: str, args: list[Node]) -> Node:
    """Return a call whose first argument names a file, and the item in it if it has several."""
    count = 2 if function == "correction" else 1
    if not all(arg.op == "constant" and isinstance(arg.value, str) for arg in args[:count]):
        rest = "'name', inputs" if count == 2 else "run, lumi"
        raise AnalysisError(f"{function} takes text in quotes: {function}('file.json', {rest})")
    file = Node("file", value=json.dumps([function, *(arg.value for arg in args[:count])]))
    return Node(function, file, *args[count:])
