"""What the names in expressions stand for: entries of `define`, or else columns."""

import json
from collections.abc import Mapping

from zgollum.errors import AnalysisError
from zgollum.language.attachments import Attachments, key_of
from zgollum.language.expression import CONSTANTS, MAX_DEPTH, Node, constant, parse


class Definitions:
    """The entries of `define`.

    Their order is free, except for an entry that uses its own name. That one replaces a
    column: it and the entries above it see the stored column, and all below see the new one.
    """

    def __init__(self, define: Mapping[str, str], attachments: Attachments | None = None) -> None:
        self._attachments = attachments or {}
        self._parsed = {name: parse(text) for name, text in define.items()}
        self._position = {name: position for position, name in enumerate(define)}
        self.replaced = {n for n, node in self._parsed.items() if n in node.leaves("name")}
        self._resolved: dict[str, Node] = {}
        for name in define:
            if name in CONSTANTS:
                raise AnalysisError(f"define.{name}: {name} is a constant; choose another name")
            try:
                self._lookup(name, len(define), ())
            except AnalysisError as error:
                raise AnalysisError(f"define.{name}: {error}") from None

    def __contains__(self, name: str) -> bool:
        return name in self._parsed

    def resolve(
        self, text: str, *, special: Mapping[str, Node] | None = None, stored: bool = False
    ) -> Node:
        """Return an expression in terms of columns and the `special` names.

        With `stored`, a replaced column means the stored one, as shifts need.
        """
        position = 0 if stored else len(self._parsed)
        known = special or {}
        return parse(text).substitute(
            lambda leaf: known.get(str(leaf.value)) or self._meaning(leaf, position, ())
        )

    def _meaning(self, leaf: Node, position: int, path: tuple[str, ...]) -> Node:
        if leaf.op == "name":
            return self._lookup(str(leaf.value), position, path)
        function, file, *item = json.loads(str(leaf.value))
        if (content := self._attachments.get(file, {}).get(key_of(function, *item))) is None:
            raise AnalysisError(f"{function}({file!r}, ...) can only be used in the analysis")
        return constant(content)

    def _lookup(self, name: str, position: int, path: tuple[str, ...]) -> Node:
        if name not in self or (name in self.replaced and self._position[name] >= position):
            return Node("column", value=name)
        if name in path:
            raise AnalysisError(f"it depends on itself through {' -> '.join((*path, name))}")
        if name not in self._resolved:
            try:
                self._resolved[name] = self._parsed[name].substitute(
                    lambda inner: self._meaning(inner, self._position[name], (*path, name))
                )
            except RecursionError:
                raise AnalysisError(f"nested more than {MAX_DEPTH} levels deep") from None
        return self._resolved[name]
