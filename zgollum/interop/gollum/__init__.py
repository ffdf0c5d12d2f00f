"""Reading a model that GOLLUM (HephyAnalysisSW/GOLLUM) trained."""

from zgollum.interop.gollum.conversion import import_gollum

__all__ = ["import_gollum"]
