"""A loss as a RooFit function."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from zgollum._util.names import suggest
from zgollum.errors import InputError
from zgollum.likelihood.minimising.problem import Problem
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of

# RooFit's own function bindings have error level 1, which makes errors too large by sqrt(2).
_SOURCE = """
#include <RooAbsReal.h>
#include <RooListProxy.h>
#include <cmath>
#include <functional>
#include <limits>
#include <vector>

namespace zgollum {
class NLL : public RooAbsReal {
public:
  // No alias for the function's type: PyROOT converts a callable only where it is spelt out.
  NLL(const char *name, const std::function<double(const double *)> &function,
      const RooArgList &variables, const RooArgList &terms)
      : RooAbsReal(name, name), function_(function), variables_("variables", "", this),
        terms_("terms", "", this) {
    variables_.add(variables);
    terms_.add(terms);
  }
  NLL(const NLL &other, const char *name = nullptr)
      : RooAbsReal(other, name), function_(other.function_),
        variables_("variables", this, other.variables_), terms_("terms", this, other.terms_) {}

  TObject *clone(const char *name = nullptr) const override { return new NLL(*this, name); }
  double defaultErrorLevel() const override { return 0.5; }

protected:
  double evaluate() const override {
    std::vector<double> point;
    for (auto *variable : variables_)
      point.push_back(static_cast<RooAbsReal *>(variable)->getVal());
    double value = function_(point.data());
    if (!std::isfinite(value)) {
      logEvalError("the likelihood is zero or undefined at these parameter values");
      return std::numeric_limits<double>::quiet_NaN();
    }
    for (auto *term : terms_) value += static_cast<RooAbsReal *>(term)->getVal();
    return value;
  }

private:
  std::function<double(const double *)> function_;
  RooListProxy variables_, terms_;
};
}
"""
_STEP = 0.1
# RooFit's sums, clones and minimizers hold bare pointers that Python cannot see, so there is no
# moment at which these are known to be safe to free.
_kept: list[Any] = []


def to_roofit(
    loss: LossLike, variables: Any = (), *, add: Any = (), name: str = "zgollum_nll"
) -> Any:
    """Return a loss as a `RooAbsReal` with error level 0.5, for `RooMinimizer`.

    Each parameter becomes a `RooRealVar` with its present name, value, bounds and constness;
    `getVariables()` of the result lists them. A fit in RooFit leaves zfit's parameters as they
    are. The result, and all that it needs, lives until Python exits.

    Parameters
    ----------
    loss
        Any zfit loss.
    variables
        Existing `RooRealVar` objects to use for the parameters of the same names, or a dict from
        parameter names to `RooAbsReal` objects. They keep their values, ranges and constness.
    add
        A RooFit negative log-likelihood, or a list of them, to add to the loss. Their variables
        are used for the parameters of the same names.
    name
        The name of the result, which RooFit needs to be unique within a sum.

    Returns
    -------
    ROOT.RooAbsReal
        The negative log-likelihood.

    Raises
    ------
    ImportError
        If ROOT is not installed, or cannot compile the class.
    InputError
        If a variable stands for no parameter, or two RooFit objects have one name.

    Examples
    --------
    >>> nll = zgollum.interop.to_roofit(model.asimov())
    >>> nominal = nll.getVal()
    >>> nll.getVariables()["mu"].setVal(2)
    >>> nll.getVal() > nominal
    True
    """
    root = _root()

    problem = likelihood_of(loss, whole=True)
    terms = _listed(root, add, "add")
    given = _shared(root, problem, variables, terms)
    _check_ranges(root, problem, given)
    used = [
        given[parameter] if parameter in given else _variable(root, problem, index)
        for index, parameter in enumerate(problem.names)
    ]
    _check_names(name, [*used, *terms])

    def value(point: Any) -> float:
        return float(problem.function(np.array([point[i] for i in range(len(used))]), 0).value)

    nll = root.zgollum.NLL(name, value, root.RooArgList(used), root.RooArgList(terms))
    root.SetOwnership(nll, False)
    _kept.append((nll, value, used, terms))
    return nll


@functools.cache
def _root() -> Any:
    try:
        import ROOT
    except ImportError as error:
        raise ImportError(
            f"to_roofit needs ROOT, which cannot be imported ({error}); install it with "
            '`pip install "zgollum[roofit]"`, or use a ROOT that was built for this Python'
        ) from error
    ROOT.RooAbsReal  # noqa: B018 (loads the library)
    if not ROOT.gInterpreter.Declare(_SOURCE):
        raise ImportError(
            f"ROOT {ROOT.__version__} cannot compile zgollum's RooFit class, for the reason that "
            'it printed; `pip install "zgollum[roofit]"` installs a ROOT that can'
        )
    return ROOT


def _listed(root: Any, given: Any, argument: str) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, root.RooAbsArg | str)
    items = list(given) if several else [given]
    for item in items:
        if not isinstance(item, root.RooAbsReal):
            raise InputError(f"{argument} takes RooAbsReal objects, not {type(item).__name__}")
    return items


def _shared(root: Any, problem: Problem, variables: Any, terms: list[Any]) -> dict[str, Any]:
    """Return the analyst's own RooFit objects, by the parameter that each stands for."""
    if isinstance(variables, Mapping):
        given = dict(zip(variables, _listed(root, variables.values(), "variables"), strict=True))
    else:
        given = {item.GetName(): item for item in _listed(root, variables, "variables")}
    for parameter in given:
        if parameter not in problem.names:
            raise InputError(
                f"variables: there is no parameter {parameter!r}. "
                f"{suggest(parameter, problem.names)}"
            )
    found = {v.GetName(): v for item in [*terms, *given.values()] for v in item.getVariables()}
    return {
        parameter: found[parameter] for parameter in problem.names if parameter in found
    } | given


def _check_ranges(root: Any, problem: Likelihood, given: Mapping[str, Any]) -> None:
    """Refuse ranges in which zfit would clip a parameter, and so flatten the loss in silence."""
    clipped = {name for term in problem.terms if not term.portable for name in term.names}
    for parameter in clipped & given.keys():
        item, index = given[parameter], problem.index(parameter)
        low, high = problem.lower[index], problem.upper[index]
        reach = -np.inf, np.inf
        if item.isConstant():
            reach = item.getVal(), item.getVal()
        elif isinstance(item, root.RooRealVar):
            reach = item.getMin(), item.getMax()
        if reach[0] < low or reach[1] > high:
            raise InputError(
                f"{item.GetName()} can leave the limits of the zfit parameter {parameter!r}, "
                f"{low:g} to {high:g}; narrow its range, or widen those limits"
            )


def _check_names(name: str, parts: list[Any]) -> None:
    """Refuse namesakes, of which RooFit would vary only one."""
    seen: dict[str, Any] = {name: None}
    for part in parts:
        for item in [part, *part.getVariables()]:
            first = seen.setdefault(item.GetName(), item)
            if first is None or _root().addressof(first) != _root().addressof(item):
                raise InputError(
                    f"two different RooFit objects are named {item.GetName()!r}; "
                    "use one for both, or rename one"
                )


def _variable(root: Any, problem: Problem, index: int) -> Any:
    name = problem.names[index]
    numbers = (float(a[index]) for a in (problem.start, problem.lower, problem.upper))
    variable = root.RooRealVar(name, name, *numbers)
    variable.setConstant(not problem.free[index])
    # Minuit's first step; the default, a tenth of the range, is far too long for a nuisance.
    variable.setError(min(_STEP, _STEP * float(problem.upper[index] - problem.lower[index])))
    root.SetOwnership(variable, False)
    return variable
