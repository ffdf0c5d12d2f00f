"""Everything about a model and its fit, on one page."""

import os
from collections.abc import Iterable, Sequence

from zgollum._util.files import PathLike, write_text
from zgollum._util.names import require_name
from zgollum._util.progress import progress_bar
from zgollum.errors import InputError
from zgollum.language.fields import as_list
from zgollum.losses import LossLike, leave_at, unchecked_likelihood
from zgollum.model import Model, content_of
from zgollum.plot.page import Page, Results, Section, Text
from zgollum.reporting.parts import Parts, attempt
from zgollum.reporting.summary import summary
from zgollum.results.base import Result, load_result

# The parts that can be skipped, each a method of `Parts`, with their headings.
_PARTS = {
    "scan": "Likelihood scan",
    "impacts": "Pulls and impacts",
    "comparison": "Unbinned and binned",
    "information": "Fisher information",
    "distributions": "Distributions",
    "significance": "Significance",
    "limit": "Upper limit",
    "validation": "Validation",
    "goodness": "Goodness of fit",
}


def report(
    model: Model,
    loss: LossLike | None = None,
    *,
    output: PathLike,
    binned_loss: LossLike | None = None,
    features: Sequence[str] = (),
    include: Iterable[Result | PathLike] = (),
    skip: Sequence[str] = (),
    title: str = "zgollum report",
    progress: bool = True,
) -> tuple[str, ...]:
    """Write one self-contained HTML page, and return the fits and checks on it that failed.

    The page opens with the measurement, and with whatever failed or warned. As with `fit`, the zfit
    parameters are left at the minimum.

    Parameters
    ----------
    model
        The trained model, or a combination.
    loss
        The model's unbinned loss. The default is that of nominal Asimov data.
    output
        The HTML file to write.
    binned_loss
        The loss of the same data with `binned=True`. Without it, the comparison and the classifier
        bins use nominal Asimov data.
    features
        The features to show. The default is the three in each region that show the signal best.
    include
        Further results, or their JSON files, such as a toy study.
    skip
        Parts to leave out: scan, impacts, comparison, information, distributions, significance,
        limit, validation, goodness. The last two take the longest.
    title
        The page's heading.
    progress
        Show a progress bar.

    Returns
    -------
    tuple of str
        One line for each fit or check that failed.

    Raises
    ------
    InputError
        If a part or feature is unknown, a loss is of another model or of the wrong kind, or an
        included result cannot be opened.

    Examples
    --------
    >>> quick = ["scan", "impacts", "comparison", "information", "distributions"]
    >>> quick += ["significance", "limit", "validation", "goodness"]
    >>> zgollum.report(model, model.loss(data), output="fit.html", skip=quick, progress=False)
    ()
    """
    content, skip, features = content_of(model), as_list(skip), as_list(features)
    regions = (r for p in content.predictions for r in p.analysis.regions.values())
    known = {name: 0 for region in regions for name in region.features}
    for what, names, allowed in (("part", skip, _PARTS), ("feature", features, known)):
        for name in names:
            require_name(what, name, allowed)
    listed = [include] if isinstance(include, str | os.PathLike | Result) else include
    extra = [item if isinstance(item, Result) else load_result(item) for item in listed]
    given = [None if own is None else unchecked_likelihood(own) for own in (loss, binned_loss)]
    for likelihood, binned in zip(given, (False, True), strict=True):
        if likelihood is None:
            continue
        likelihood.require_only_models("a report")
        if not set(likelihood.predictions) <= set(content.predictions):
            raise InputError("the loss is of another model; make it from the one given here")
        if likelihood.in_bins != binned:
            raise InputError("loss must be the unbinned loss, and binned_loss the binned one")
    if binned_loss is not None and loss is None:
        raise InputError("binned_loss goes with the unbinned loss of the same data")

    parts = Parts(model, given[0], given[1], features, progress)
    sections = []
    wanted = {"fit": "Fit"} | {name: text for name, text in _PARTS.items() if name not in skip}
    for name in progress_bar("Report", len(wanted), show=progress, unit="part", over=wanted):
        sections.append(Section(wanted[name], list(attempt(parts.part(name)))))
    sections += [Section(f"Included: {r.kind}", [Results([r])], own=False) for r in extra]
    sections.append(Section("Model", list(attempt(summary(model)))))
    if skip:
        sections[-1].items.append(Text(f"Left out of this report: {', '.join(skip)}.", "absent"))
    if loss is not None and parts.best.converged:
        leave_at(loss, parts.best.values)
    page = Page(title, sections)
    if count := sum(len(own.surrogate.provenance.notes) for own in content.predictions):
        page.verdict.remarks.append(("Model", f"read the notes from its training ({count})"))
    write_text(output, page.html())
    return tuple(page.verdict.failures)
