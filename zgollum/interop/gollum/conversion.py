"""From GOLLUM's configuration to a model."""

from collections.abc import Mapping
from typing import Any

from zgollum import __version__
from zgollum._util.files import PathLike
from zgollum._util.hashing import digest
from zgollum._util.stored import require
from zgollum.fair_huc.simulator import PROCESSES
from zgollum.interop.gollum import regions as parts
from zgollum.interop.gollum.declaration import NUISANCES, declare, output_selection, selection
from zgollum.interop.gollum.folder import CONFIG, Folder
from zgollum.interop.gollum.networks import read_classifier
from zgollum.model import Model
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import BinnedYields
from zgollum.surrogate.content import Provenance, Surrogate, UnbinnedRegion
from zgollum.surrogate.ratio import SelectionClassifier

_NOTE = (
    "imported from GOLLUM: it reads the 28 features as they are stored, so it cannot shift "
    "events; to train or to attach simulation, start from fair_huc.analysis"
)


def import_gollum(folder: PathLike) -> Model:
    """Turn a model that GOLLUM trained into a zgollum model with the same likelihood.

    No code of GOLLUM is imported, and nothing in its pickles is run. The model has no
    reference events; `zgollum.attach` adds them.

    Parameters
    ----------
    folder
        The top folder of a GOLLUM checkout, with `configs/config_submission.yaml`.

    Returns
    -------
    zgollum.Model
        It takes events with the challenge's 28 features.

    Raises
    ------
    ModelError
        If a file is missing or damaged, a pickle names a global that is not expected, or a
        network has a layout that is not known.

    Examples
    --------
    >>> paper = zgollum.interop.import_gollum("GOLLUM")
    >>> list(paper.expected_yields()["lowMT_VBFJet"])
    ['htautau', 'ztautau', 'ttbar', 'diboson']
    """
    files = Folder(folder)
    config = files.config()
    with files.blaming(CONFIG):
        surrogate = _surrogate(files, config)
        surrogate.check()
    return Model(surrogate)


def _surrogate(folder: Folder, config: Mapping[str, Any]) -> Surrogate:
    require(config["CSI"]["use"], "CSI.use is false, so the likelihood needs GOLLUM's simulation")
    declared: dict[str, Any] = {}
    regions: dict[str, UnbinnedRegion | BinnedYields] = {}
    for name in config["Selections"]:
        declared[name] = {"kind": "unbinned", "select": selection(name)}
        regions[name] = parts.unbinned_region(folder, config, name)
    classifiers = _Classifiers(folder)
    for name, entry in config.get("Poisson", {}).items():
        if not entry.get("ignore"):
            require(name not in regions, f"{name} is under both Selections and Poisson")
            declared[name] = {"kind": "counting", "select": classifiers.selection(entry)}
            regions[name] = parts.counting_region(folder, entry)
    points = parts.base_points(folder, config[PROCESSES[0]][config["Selections"][0]]["icp_file"])
    return Surrogate(
        declaration=declare(declared, classifiers.declared, config["Parameters"], points),
        regions=regions,
        classifiers=classifiers.networks,
        trained_ranges={n: (v.min(), v.max()) for n, v in zip(NUISANCES, points.T, strict=True)},
        policy=TODAY,
        provenance=Provenance(
            versions={"zgollum": __version__}, inputs=folder.checksums, notes=[_NOTE]
        ),
    )


class _Classifiers:
    """The classifiers that regions cut on. Each region has a copy, and equal ones run once."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._names: dict[str, str] = {}
        self.declared: dict[str, Any] = {}
        self.networks: dict[str, SelectionClassifier] = {}

    def selection(self, entry: Mapping[str, Any]) -> str:
        domain = selection(entry["preselection"])
        if not entry.get("mva_selection"):
            return domain
        parts.require_module(entry, "module", "TFMC")
        network, _ = read_classifier(self._folder, entry["model_path"])
        name = self._names.setdefault(digest(domain, network.layers), f"mva{len(self._names) + 1}")
        self.declared[name] = {"select": domain}
        self.networks[name] = SelectionClassifier(
            processes=list(PROCESSES), classes=list(PROCESSES), networks=[network]
        )
        return output_selection(name, entry["mva_selection"])
