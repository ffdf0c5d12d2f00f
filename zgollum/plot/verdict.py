"""Whether the results on a page can be trusted, and what to do if not."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from zgollum.results.validation import POOR

_POOR_FIT = "look at the worst histograms for an effect that the model lacks"
_REMEDIES = {
    "fit": "its warning says why",
    "scan": "bound or fix the parameters that the data hardly measure",
    "goodness": _POOR_FIT,
    "validation": "the table of remedies says what to change",
    "check": "mend them, and train again",
}
_TESTS = {
    "validation": "The model was not validated here; run zgollum validate.",
    "goodness": "The goodness of fit was not tested here; with data, run zgollum goodness.",
}


class Verdict:
    """What failed, what warns and what else to read, each with the heading of its section."""

    def __init__(self) -> None:
        self.failures: list[str] = []
        self.remarks: list[tuple[str, str]] = []
        self._failed: list[tuple[str, str]] = []
        self._warnings: dict[str, str] = {}
        self._kinds: set[str] = set()

    def fail(self, section: str, cause: str, remedy: str = "") -> None:
        self.failures.append(f"{section}: {cause}")
        self._failed.append((section, "; ".join(filter(None, (cause, remedy)))))

    def warn(self, section: str, warning: str) -> None:
        self._warnings.setdefault(warning, section)

    def judge(self, section: str, result: Any) -> str | None:
        """Take note of a result, and return why it failed if it did."""
        self._kinds.add(result.kind)
        warnings = list(result.warnings)
        if cause := _failure(result):
            self.fail(section, cause, _REMEDIES[result.kind])
        elif result.kind == "goodness" and result.p_value <= POOR:
            warnings.append(f"the p-value is only {result.p_value:.2g}; {_POOR_FIT}")
        if result.kind == "validation" and (names := _checks(result, "warn")):
            warnings.append(f"the checks of {names} warn; {_REMEDIES['validation']}")
        if result.kind == "toys" and result.failed:
            warnings.append(f"{result.failed} of {result.count} toys failed; a table says why")
        for warning in warnings:
            self.warn(section, warning)
        return cause

    def html(self, anchors: Mapping[str, str]) -> str:
        def listed(items: list[tuple[str, str]]) -> str:
            lines = (
                f'<li><a href="#{anchors[section]}">{escape(section)}</a>: {escape(text)}.</li>'
                for section, text in items
            )
            return f"<ul>{''.join(lines)}</ul>" if items else ""

        warned = [(section, text) for text, section in self._warnings.items()]
        untested = " ".join(text for kind, text in _TESTS.items() if kind not in self._kinds)
        blocks = []
        if self._failed:
            blocks.append(("failed", "Failed. Do not quote these results.", self._failed))
        if warned:
            blocks.append(("warning", "Before you quote these results, deal with this.", warned))
        if not blocks:
            blocks.append(("passed", "No fit or check on this page failed or warned.", []))
        markup = [
            f'<div class="{s}"><b>{text}</b>{listed(items)}</div>' for s, text, items in blocks
        ]
        if untested or self.remarks:
            markup.append(f'<div class="absent">{untested}{listed(self.remarks)}</div>')
        return "".join(markup)


def _checks(result: Any, status: str) -> str:
    return ", ".join(dict.fromkeys(own.name for own in result.checks if own.status == status))


def _failure(result: Any) -> str | None:
    if result.kind == "fit" and not result.converged:
        return "the fit did not converge"
    if result.kind == "scan" and np.isnan([result.q, result.total_q or result.q]).any():
        return "some fits of the scan did not converge"
    if result.kind == "goodness" and result.statistic > max(result.toy_statistics):
        return f"the data fit worse than all {len(result.toy_statistics)} toys"
    if result.kind == "validation" and not result.passed:
        return f"checks of {_checks(result, 'fail')}"
    if result.kind == "check" and not result.passed:
        return "the inputs have errors"
    return None
