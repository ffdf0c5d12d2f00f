"""Other tools: GOLLUM models in; pyhf, hist, RooFit and HEPData out."""

import importlib
from typing import Any

# Names are imported on first use, so that none waits for the libraries of another.
_HOME_OF = {
    "import_gollum": "gollum",
    "to_hepdata": "hepdata",
    "to_hists": "histograms",
    "to_pyhf": "workspace",
    "to_roofit": "roofit",
    "write_root": "histograms",
}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
