"""Reading an analysis file: YAML 1.2 or JSON, without the surprises of YAML 1.1."""

import json
import re
from pathlib import Path
from typing import Any, ClassVar, NoReturn

import yaml

from zgollum._util.files import PathLike
from zgollum._util.text import decode, is_undecoded, printable
from zgollum.errors import AnalysisError

#: The size of the file.
MAX_FILE_BYTES = 1_000_000
#: The number of keys and values, and the characters in them, with every alias written out.
MAX_EXPANDED_VALUES = 100_000
MAX_EXPANDED_CHARACTERS = 20_000_000
#: How deeply lists and mappings nest, with every alias written out.
MAX_DEPTH = 40

_TAG = "tag:yaml.org,2002:"
_DIGITS = "[0-9]+(?:_[0-9]+)*"
_PLAIN = {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": f"[-+]?{_DIGITS}",
    "float": rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
    r"|[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)",
    "merge": "<<",
}
_QUOTE = 'Put the whole value in quotes, as in select: "~(a | b)".'
_SPECIAL_START = re.compile(
    r"""(?::\s+|-\s+|[\[{,]\s*)([*&!\[%@`|>]|["'][^"']*["']\s*[^\s,:\]}])"""
)


class _Loader(yaml.SafeLoader):
    """Parses with PyYAML, checks each node as it is composed, and builds only plain values."""

    yaml_implicit_resolvers: ClassVar[dict] = {  # type: ignore[misc]
        None: [(_TAG + kind, re.compile(f"(?:{rule})\\Z")) for kind, rule in _PLAIN.items()]
    }

    def __init__(self, text: str, label: str) -> None:
        super().__init__(text)
        self.label = label
        self.depth = self.values = self.characters = self.deepest = 0
        self.extents: dict[int, tuple[int, int, int]] = {}

    def check_printable(self, data: str) -> None:
        # Bytes of a legacy code page are harmless in comments, and refused later in values.
        super().check_printable(printable(data))

    def refuse(self, mark: Any, message: str) -> NoReturn:
        raise AnalysisError(f"{self.label}, line {mark.line + 1}: {message}")

    def fetch_flow_collection_start(self, token_class: Any) -> None:
        # The scanner looks far ahead of the composer, at a cost that grows with the depth.
        self.check_depth(self.flow_level, self.get_mark())
        super().fetch_flow_collection_start(token_class)

    def scan_flow_scalar(self, style: Any) -> Any:
        try:
            return super().scan_flow_scalar(style)
        except (ValueError, OverflowError):
            self.refuse(self.get_mark(), "a \\U escape names no character. Use single quotes.")

    def check_depth(self, depth: int, mark: Any) -> None:
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            self.refuse(mark, f"lists and mappings nest deeper than the limit of {MAX_DEPTH}.")

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        mark = event.start_mark
        if isinstance(event, yaml.AliasEvent):
            node = super().compose_node(parent, index)
            if id(node) not in self.extents:
                self.refuse(mark, f"the alias *{event.anchor} is inside its own anchor.")
            values, characters, depth = self.extents[id(node)]
            self.check_depth(self.depth + depth, mark)
            self.count(values, characters, mark)
            return node
        self.check_meaning(event, getattr(parent, "flow_style", False))
        values, characters, deepest = self.values, self.characters, self.deepest
        self.depth = self.deepest = self.depth + 1
        self.check_depth(self.depth, mark)
        self.count(1, len(getattr(event, "value", "")), mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        if event.anchor:
            added = self.values - values, self.characters - characters
            self.extents[id(node)] = (*added, self.deepest - self.depth)
        self.deepest = max(self.deepest, deepest)
        return node

    def count(self, values: int, characters: int, mark: Any) -> None:
        self.values += values
        self.characters += characters
        if self.values > MAX_EXPANDED_VALUES or self.characters > MAX_EXPANDED_CHARACTERS:
            self.refuse(
                mark,
                f"with its aliases written out, the file passes the limit of "
                f"{MAX_EXPANDED_VALUES:,} values or {MAX_EXPANDED_CHARACTERS:,} characters.",
            )

    def check_meaning(self, event: Any, in_flow: bool) -> None:
        """Refuse what YAML would read, without complaint, as something else than was meant."""
        mark = event.start_mark
        # `! (a > 1)` and `!passed` are tags, which would drop the negation.
        if event.tag is not None and event.tag.removeprefix(_TAG) not in (*_PLAIN, "str"):
            self.refuse(mark, f"a value that starts with '!' is a YAML tag. {_QUOTE}")
        if not isinstance(event, yaml.ScalarEvent):
            return
        if is_undecoded(event.value):
            self.refuse(
                mark, f"{printable(event.value)!r} is in an unknown code page. Save it as UTF-8."
            )
        if in_flow and not event.style and event.value.count("(") != event.value.count(")"):
            self.refuse(
                mark,
                f"{event.value!r} has unbalanced parentheses. Inside {{...}} or [...] a comma "
                'ends the value, so put it in quotes, as in {select: "max(a, b) > 1"}.',
            )

    def build(self, node: Any) -> Any:
        """Return a node's value. Each use of an alias gets a copy of its own."""
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self.build_mapping(node)
        kind, text = node.tag.removeprefix(_TAG), node.value
        if kind in ("str", "merge"):
            return text
        if not re.fullmatch(_PLAIN[kind], text) or len(text) > 300:
            self.refuse(node.start_mark, f"{text[:40]!r} is not a valid {kind}.")
        if kind == "float":
            return float(re.sub(r"\.(?=[iInN])", "", text))
        return int(text) if kind == "int" else {"true": True, "false": False}.get(text.lower())

    def build_mapping(self, node: Any) -> dict[Any, Any]:
        result: dict[Any, Any] = {}
        lines: dict[Any, int] = {}
        for key_node, value_node in node.value:
            mark = key_node.start_mark
            if not isinstance(key_node, yaml.ScalarNode):
                self.refuse(mark, f"a list or mapping cannot be a key. {_QUOTE}")
            key, value = self.build(key_node), self.build(value_node)
            if key in lines:
                self.refuse(
                    mark,
                    f"the key {key_node.value!r} is repeated; it is first on line {lines[key]}. "
                    "Remove or rename one.",
                )
            lines[key] = mark.line + 1
            if key_node.tag != _TAG + "merge":
                result[key] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    self.refuse(mark, "'<<' merges a mapping or a list of them, as in <<: *common.")
                result.update({k: v for k, v in merged.items() if k not in result})
        return result


def read_yaml(path: PathLike) -> dict[Any, Any]:
    """Read a YAML or JSON file into dicts, lists, text, numbers, booleans and None.

    Raises
    ------
    AnalysisError
        If the file cannot be read, is not one mapping, repeats a key or passes a limit.
    """
    text = _read_text(Path(path))
    try:
        loader = _Loader(text, str(path))
        node = loader.get_single_node()
    except yaml.reader.ReaderError as error:
        line = printable(text).count("\n", 0, error.position) + 1
        raise AnalysisError(
            f"{path}, line {line}: the control character {chr(int(error.character))!r} cannot "
            "be in YAML. Remove it, or check that this is the analysis file."
        ) from error
    except yaml.MarkedYAMLError as error:
        raise AnalysisError(f"{path}, {_explain(error, text)}") from error
    if not isinstance(node, yaml.MappingNode):
        found = "is empty" if node is None else "does not hold keys and values"
        raise AnalysisError(f"{path} {found}. An analysis file has entries such as `processes:`.")
    return loader.build_mapping(node)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if content.startswith(b"PK\x03\x04"):
            raise AnalysisError(f"{path} is a model or another archive; give an analysis file.")
        if len(content) > MAX_FILE_BYTES:
            raise AnalysisError(
                f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes for an analysis file. "
                "Check that it is the right file, and name long lists of files with globs."
            )
        # Text copied from a web page may be indented with no-break spaces.
        text = decode(content).replace("\xa0", " ")
    except OSError as error:
        raise AnalysisError(f"{path} cannot be opened: {error.strerror}.") from error
    except UnicodeError as error:
        raise AnalysisError(f"{path} is not valid text ({error}). Save it as UTF-8.") from error
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        # PyYAML refuses even those tabs that indent nothing.
        return re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
    # Of valid JSON, PyYAML misreads only tabs and characters escaped as surrogate pairs.
    pair = r"(?i)(?<!\\)\\ud[89ab]..\\ud[c-f].."
    return re.sub(pair, lambda found: json.loads(f'"{found[0]}"'), text).replace("\t", " ")


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    """Say where the syntax is wrong, and the likely remedy."""
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    lines = printable(text).split("\n")
    # An unclosed bracket or quote shows only later; the context is where it was opened.
    unclosed = re.search("flow|quoted|simple key", error.context or "")
    number = min(marks[-1 if unclosed else 0].line, len(lines) - 1)
    line = lines[number][:1000]
    problem = ", ".join(part for part in (error.context, error.problem) if part)
    if "'\\t'" in problem:
        problem, hint = "YAML does not allow a tab here", "Use spaces."
    elif is_undecoded(text.split("\n")[number].partition(" #")[0]):
        problem, hint = "the text is in an unknown code page", "Save it as UTF-8."
    elif re.search(r"(?m)^[ \t]*(//|/\*|```)", text):
        hint = "Remove the lines that start with //, /* or ```; comments start with #."
    elif "single document" in problem:
        hint = "Remove the `---` line or what follows it."
    elif "escape" in problem:
        hint = "Write paths with / or in single quotes."
    elif special := _SPECIAL_START.search(line):
        hint = f"In YAML, {special[1][0]!r} has a meaning of its own here. {_QUOTE}"
    else:
        hint = "Check the indentation and brackets, and quote values that hold `: ` or `[`."
    return f"line {number + 1}: {problem}. The line is {line.strip()[:80]!r}. {hint}"
