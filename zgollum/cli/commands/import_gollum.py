"""Turn a model that GOLLUM trained into a zgollum model.

No code of GOLLUM is imported, and nothing in its pickles is run.
"""

import argparse

from zgollum.cli import output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the top folder of a GOLLUM checkout")
    parser.add_argument("-o", "--output", metavar="MODEL", type=output.writable_file, required=True)


def run(args: argparse.Namespace) -> None:
    from zgollum.interop.gollum import import_gollum

    import_gollum(args.folder).save(args.output)
    print(f"Wrote {args.output}")
