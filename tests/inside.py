"""The way into a model, for tests of its parts."""

from zgollum.effects.terms import Variable
from zgollum.losses import likelihood_of
from zgollum.model import content_of


def component(model):
    (only,) = content_of(model).components
    return only


def prediction(model):
    return component(model).prediction


def surrogate(model):
    return prediction(model).surrogate


def regions(loss):
    return {term.label: term for term in likelihood_of(loss).regions}


def evaluate(loss, values, order=2):
    likelihood = likelihood_of(loss)
    return likelihood.function(likelihood.point(values), order)


def term(*names):
    return tuple(map(Variable, names))
