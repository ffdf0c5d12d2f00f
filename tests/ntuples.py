"""Small analyses, for tests of what can be read and said."""

import awkward as ak
import uproot

import zgollum


def analysis(process, select=None, parameters=None, **rest):
    return {
        "processes": {"p": process},
        "regions": {"r": {"kind": "counting", **({"select": select} if select else {})}},
        "parameters": {"mu": {"kind": "poi", "processes": ["p"]}, **(parameters or {})},
        **rest,
    }


def counted(*args, **keys):
    result = zgollum.check(analysis(*args, **keys), progress=False)
    assert (result.errors, result.warnings) == ((), ())
    return result.regions["r"].processes["p"]


def errors(*args, **keys):
    return " ".join(zgollum.check(analysis(*args, **keys), progress=False).errors)


def root_file(path, **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            tree = file.mktree(name, {n: ak.Array(v).type.content for n, v in columns.items()})
            if len(next(iter(columns.values()))):
                tree.extend(columns)
    return str(path)
