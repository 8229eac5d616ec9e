"""Draw a model's block diagram."""

from argparse import ArgumentParser, Namespace

from ._options import MODEL_HELP, add_scenario_options, scenario_from


def register(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("file", metavar="FILE", help="a name ending in .svg, .png, .pdf, .dot, .gv or .mmd")
    add_scenario_options(parser)
    parser.add_argument("--depth", type=int, default=0, metavar="N", help="levels of subsystems to open (default: 0)")
    parser.add_argument("--types", action="store_true", help="write each signal's type on its wire")
    parser.add_argument("--unused", action="store_true", help="show every output, wired or not")
    parser.add_argument("--width", type=float, metavar="CM", help="fold the picture into rows no wider than this")


def run(arguments: Namespace) -> None:
    diagram = scenario_from(arguments, fallback_stop=1.0).diagram  # a picture needs no end
    diagram.draw(
        arguments.file, depth=arguments.depth, types=arguments.types, unused=arguments.unused, width=arguments.width
    )
