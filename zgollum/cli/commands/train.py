"""Learn the likelihood of an analysis from its simulation.

Finished tasks are kept until the model is written, so a rerun goes on where one was killed.
"""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("analysis", metavar="ANALYSIS.yaml")
    parser.add_argument("-o", "--output", metavar="MODEL", type=output.writable_file, required=True)
    parser.add_argument("--reuse", metavar="MODEL", help="refine this model, keeping its networks")
    parser.add_argument(
        "--cache", metavar="DIR", help="keep finished tasks here, for later runs too"
    )
    options.add_cluster(parser)
    options.add_quiet(parser)


def run(args: argparse.Namespace) -> None:
    from zgollum.training.tasks.runner import clear_cache

    cache = args.cache or f"{args.output}.tasks"
    model = zgollum.train(
        args.analysis, reuse=args.reuse, cache=cache, cluster=args.cluster, progress=not args.quiet
    )
    model.save(args.output)
    if not args.cache:
        clear_cache(cache)
    notes = model.provenance["notes"]
    if args.reuse and not any(note.startswith("reused") for note in notes):
        notes.append(f"reused no network of {args.reuse}: their inputs or settings differ")
    output.shown.update(notes)
    for note in notes:
        print(f"Note: {note}")
    print(f"Wrote {args.output}")
