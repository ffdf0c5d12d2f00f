"""The normalisation of files whose weights' mean is a cross section, as Les Houches files' is."""

from collections.abc import Sequence

from zgollum.analysis.samples import ResolvedSample
from zgollum.errors import DataError
from zgollum.events.readers import Reader

# Runs of one process state cross sections within this factor.
_ALIKE = 1.1


def scale_of_averages(
    sample: ResolvedSample, readers: Sequence[Reader], luminosity: float | None
) -> float:
    """Return the luminosity over the number of events in such files; for other files, 1."""
    key, stated = sample.key, [own for reader in readers if (own := reader.stated())]
    if not stated:
        return 1.0
    if len(stated) < len(readers):
        raise DataError(
            f"{key}: Les Houches files have weights of another kind than its other files; "
            "list them as separate samples"
        )
    if luminosity is None:
        raise DataError(
            f"{key}: the weights of Les Houches files are cross sections in pb; set the "
            "top-level key luminosity, in 1/pb"
        )
    if not any(
        column.partition(".")[0] in ("weight", "weights") for column in sample.weight.leaves()
    ):
        raise DataError(f"{key}: Les Houches events need their weight; write weight: weight")
    sections = [section for section, rows in stated if rows] or [1.0]
    if max(sections) > _ALIKE * min(sections) > 0:
        raise DataError(
            f"{key}: its files state cross sections from {min(sections):.4g} to "
            f"{max(sections):.4g} pb, so they are not runs of one process; "
            "list them as separate samples, which add up"
        )
    return luminosity / max(sum(rows for _, rows in stated), 1)
