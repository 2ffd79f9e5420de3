"""List the methods that --method accepts."""

import argparse

from parskel.cli import report
from parskel.methods.catalogue import CATALOGUE
from parskel.methods.requirements import simplices, star_shaped
from partition import Comm

_CELLS: dict[object, str] = {None: "any", simplices: "simplices", star_shaped: "star-shaped"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "k is the degree on faces and l that in cells; the first l listed is the default."


def execute(_: argparse.Namespace, comm: Comm) -> None:
    rows = [("name", "family", "k", "l", "m", "cells", "method")]
    for name, row in CATALOGUE.items():
        degrees = row.describe_k(), row.describe_l(), "k" if row.m_is_k else "0"
        rows.append((name, row.family, *degrees, _CELLS[row.requirement], row.title))
    report.speaker(comm)(report.table(rows, left=len(rows[0])))
