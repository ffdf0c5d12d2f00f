"""The likelihood as zfit objects: PDFs, data, constraints, a loss and a minimizer."""

from zgollum._util.backends import quiet_import

quiet_import("zfit")
