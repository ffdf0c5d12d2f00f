"""The tables of docs/performance.md: which scripts give their figures, and which rows they have.

In a command, {own} is a folder for one version's models, and {data} holds the reference data.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    command: str
    # What it is given in addition with --tiny, and what the earlier release runs, if it differs.
    tiny: str = ""
    earlier: str | None = None
    compared: bool = True


@dataclass(frozen=True)
class Row:
    label: str
    # A name that a script records. The row has the peak memory too, if that has been recorded.
    figure: str


@dataclass(frozen=True)
class Table:
    runs: list[Run]
    rows: list[Row]


_WHOLE, _PYTHIA = "DataFrame to fit and interval", "{data}/pythia"
_COMMANDS = ("fit", "scan", "impacts")
_SPEED = "speed.py --data {data} --repeats 5 --slow-repeats 0 --keep {own} --parts tuned"
_PUBLISHED = (
    "commands.py --model {own}/model.zg --data {own}/data.parquet --commands fit scan impacts"
)

TABLES = {
    "published": Table(
        [Run(_SPEED + " floor distinct {gollum}", earlier=_SPEED)],
        [
            Row("DataFrame to fit and interval", f"{_WHOLE}: zgollum"),
            Row("The same in GOLLUM", f"{_WHOLE}: GOLLUM"),
            Row("The bare matrix products, as GOLLUM has them", f"{_WHOLE}: matrix products"),
            Row("Those of distinct networks only", f"{_WHOLE}: distinct products"),
            Row("The fit alone", "The fit alone: zgollum"),
            Row("The fit alone in GOLLUM", "The fit alone: GOLLUM"),
            Row("A profile scan of 20 points", "20-point profile scan: zgollum"),
        ],
    ),
    "commands": Table(
        [Run(_PUBLISHED + " --first-run", earlier=_PUBLISHED + " --repeats 1")],
        [
            *(Row(f"`zgollum {name}`", f"zgollum {name}") for name in _COMMANDS),
            Row("The first `zgollum fit` after installing", "The first zgollum fit"),
        ],
    ),
    "pythia": Table(
        [
            Run("paper.py train " + _PYTHIA + " {own}/pythia.zg"),
            Run("commands.py --model {own}/pythia.zg --commands fit limit --repeats 0"),
            Run("toys.py shifted {own}/pythia.zg --count 6"),
            Run("toys.py speed {own}/pythia.zg --count 300", compared=False),
            Run("joint.py {own}/pythia.zg", compared=False),
        ],
        [
            Row("Training", "Training"),
            Row("`zgollum fit --asimov`", "zgollum fit"),
            Row("`zgollum limit --asimov`", "zgollum limit"),
            Row("A toy from simulation, fixed shifts", "A toy from simulation, with fixed shifts"),
            Row(
                "A toy from simulation, drawn shifts",
                "A toy from simulation, with the challenge's priors",
            ),
            Row("300 toys from the model", "Toys from the model, with the challenge's priors"),
            Row("A warm fit of a toy with its interval", "plain"),
            Row("The same with the finite simulation", "joint"),
        ],
    ),
    "sets": Table(
        [Run("pdf_set.py", compared=False), Run("coefficients.py {own}/eft.zg", compared=False)],
        [
            Row("Training without nuisances", "none"),
            Row("Training with ten nuisances from weights", "ten nuisances"),
            Row("Training with a PDF set of 100 weights", "a set of 100"),
            Row("EFT: the networks", "the networks, on the data and the reference events"),
            Row("EFT: the fit", "the fit, with its search for other minima and its errors"),
            Row("EFT: the fit with all 16 intervals", "the fit, with those of all 16"),
        ],
    ),
    "rows": Table(
        [Run("large.py --steps 500", "--rows 2000 --simulated 4000 --steps 5", compared=False)],
        [
            Row("Reading, and the networks", "Many rows: reading and networks"),
            Row("The fit with its intervals", "Many rows: the fit with its intervals"),
            Row("In all", "Many rows: in all"),
        ],
    ),
    "nuisances": Table(
        [Run("nuisances.py train 100 {own}/many.zg"), Run("nuisances.py fit 100 {own}/many.zg")],
        [
            Row("Training", "Training"),
            Row("The networks, on data and reference", "Networks on the data and the reference"),
            Row("The fit with its intervals", "Fit with its intervals"),
            Row("Impacts", "Impacts"),
        ],
    ),
}
