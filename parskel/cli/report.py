"""The text that commands print."""

from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

from parskel.mesh.distributed import Mesh
from parskel.problem.time import Time
from partition import Comm

Row = Sequence[str]
Summary = dict[str, Any]  # the contents of `summary.json`

_MOST_SETS = 20  # in one table


def speaker(comm: Comm) -> Callable[..., None]:
    """Return a function that prints each of its arguments on a line, at once, and on rank 0 only."""

    def say(*lines: str) -> None:
        if comm.rank == 0:
            print(*lines, sep="\n", flush=True)

    return say


def line(label: str, text: str) -> str:
    """Set a text beside a label."""
    return f"{label:<13}{text}"


def count(number: int, noun: str) -> str:
    """Return a number with a noun, in the plural if need be."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def table(rows: Sequence[Row], left: int = 1) -> str:
    """Align columns: the first `left` of them to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        entries = [text.ljust(widths[i]) if i < left else text.rjust(widths[i]) for i, text in enumerate(row)]
        lines.append("  ".join(entries).rstrip())
    return "\n".join(lines)


def block(label: str, rows: Sequence[Row]) -> list[str]:
    """Set a table beside a label."""
    first, *others = table(rows).split("\n") if rows else ["none"]
    return [line(label, first), *(line("", text) for text in others)]


def describe_mesh(mesh: Mesh) -> str:
    space = f"2D about the {mesh.axis} axis" if mesh.axis else f"{mesh.dimension}D"
    return f"{mesh.name}: {space}, {count(mesh.cell_count, 'cell')}, {count(mesh.face_count, 'face')}"


def describe_files(folder: Path, summary: Summary) -> str:
    return line("wrote", f"{folder}/: {', '.join(['summary.json', *summary['files']])}")


def describe_method(method: dict[str, Any]) -> str:
    text = "{name} ({family}), k = {degree}, l = {cell_degree}, m = {m}".format(**method)
    if method["stabilization"] != 1:
        text += f", stabilization {method['stabilization']:g}"
    return text


def describe_span(time: Time, now: float) -> str:
    """Describe what a transient run is about to do, from the time `now` on."""
    start = f"{time.start:.7g}" if now == time.start else f"the checkpoint at {now:.7g}"
    steps = f"steps of {time.step:.7g}" if time.step else f"tolerance {time.tolerance:g}"
    return f"from {start} to {time.end:.7g}, {time.scheme}, {steps}"


def describe_results(summary: Summary) -> list[str]:
    """Return the report's lines on a solve: the solver, the solution and the cost."""
    return [
        line("solver", _describe_solver(summary)),
        *describe_solution(summary),
        *([] if "fields" in summary else [line("conservation", f"{summary['conservation']:.1e}")]),
        line("seconds", _describe_timings(summary)),
        line("memory", _describe_memory(summary)),
    ]


def describe_solution(summary: Summary) -> list[str]:
    """Return the report's lines on the course of the run, and on u or on each field."""
    lines = [_describe_steps(summary["time"])] if "time" in summary else []
    if "nonlinear" in summary:
        where = " in the hardest stage" if "time" in summary else ""
        label = "nonlinear" if "fields" in summary else "newton"
        lines.append(line(label, count(summary["nonlinear"]["iterations"], "iteration") + where))
    if "fields" not in summary:
        return lines[:1] + _describe_amounts(summary) + lines[1:] + _describe_field(summary, "u")
    for name, own in summary["fields"].items():
        lines += ["", line(f"field {name} ", f"{describe_method(own['method'])}, {count(own['unknowns'], 'unknown')}")]
        lines += [
            *_describe_amounts(own),
            *_describe_field(own, name),
            line("conservation", f"{own['conservation']:.1e}"),
        ]
    return [*lines, ""]


def _describe_field(summary: Summary, u: str) -> list[str]:
    """Return the lines on the field called `u`: its integrals, errors and ranges, and its probes and sets."""
    lines = [line("energy", f"{summary['energy']:.10g}"), line("integral", f"{summary['integral']:.10g}")]
    if errors := summary.get("errors"):
        known = (f"{name} {error:.3e}" for name, error in errors.items() if error is not None)
        lines.append(line("errors", ", ".join(known)))
    if "accuracy" in summary:
        lines += _describe_accuracy(summary["accuracy"], u)
    if "estimate" in summary:
        lines += _describe_estimate(summary["estimate"])
    lines.append(line("range", f"{u} from {_extreme(summary['range'], 'min')} to {_extreme(summary['range'], 'max')}"))
    if summary["probes"]:
        lines += block("probes", [(name, f"{value:.7g}") for name, value in summary["probes"].items()])
    if summary["regions"]:
        lines += _describe_regions(summary, u)
    if interfaces := summary["interfaces"]:
        rows = [(name, f"{each['flow']:+.6e}", f"{each['measure']:.6g}") for name, each in interfaces.items()]
        lines += block("interfaces", [("", "flow", "length" if summary["dimension"] == 2 else "area"), *rows])
    return lines + _describe_sheets(summary, u) + _describe_wells(summary) + _describe_boundaries(summary, u)


def _describe_sheets(summary: Summary, u: str) -> list[str]:
    flows = "along", "across", "outflow"
    heading = ("", f"mean {u}", f"min {u}", f"max {u}", "length" if _is_plane(summary) else "area", *flows)
    rows = [
        (name, *_numbers(each, "measure"), *(f"{each[key]:.3e}" for key in flows))
        for name, each in summary.get("sheets", {}).items()
    ]
    return block("sheets", [heading, *rows[:_MOST_SETS]]) + _omission(rows) if rows else []


def _describe_wells(summary: Summary) -> list[str]:
    rows = [(name, f"{each['rate']:+.6e}", f"{each['level']:.7g}") for name, each in summary.get("wells", {}).items()]
    return block("wells", [("", "rate", "level"), *rows[:_MOST_SETS]]) + _omission(rows) if rows else []


def _extreme(values: Summary, key: str) -> str:
    place = values.get(f"{key}_at")
    return f"{values[key]:.7g}" + (f" at ({', '.join(f'{x:.4g}' for x in place)})" if place else "")


def _describe_accuracy(accuracy: Summary, u: str) -> list[str]:
    """Return the lines on the estimated error, and on the cells that have another stabilisation than the paper's."""
    lines = [line("accuracy", f"the error of {u} is about {accuracy['relative']:.1e} of its variation")]
    treatments = {"reweighted_cells": "with raised weights", "tied_cells": "tied to their faces"}
    if parts := [f"{accuracy[key]:,} {words}" for key, words in treatments.items() if accuracy[key]]:
        lines.append(line("flat cells", ", ".join(parts)))
    return lines


def _describe_estimate(estimate: Summary) -> list[str]:
    """Return the lines on the bound and on the intervals, whose ends are rounded outwards."""
    size = "is at most" if estimate["guaranteed"] else "is, by an indicator, about"
    text = f"the error of the gradient {size} {estimate['bound']:.3e}, or {estimate['relative']:.2e} of its norm"
    lines = [line("estimate", text)]
    for name in "flow", "conductance":
        if name in estimate:
            lower = Context(7, ROUND_FLOOR).create_decimal_from_float(estimate[name]["lower"])
            upper = Context(7, ROUND_CEILING).create_decimal_from_float(estimate[name]["upper"])
            lines.append(line(name, f"surely between {float(lower):.7g} and {float(upper):.7g}"))
    return lines


def _describe_steps(time: Summary) -> str:
    steps = f"{count(time['steps'], 'step')} to t = {time['end']:.10g}, {time['rejected']:,} rejected"
    work = f"{count(time['stages'], 'stage')}, {count(time['iterations'], 'iteration')}"
    return line("steps", f"{steps}; {work}, {count(time['assemblies'], 'system')}")


def _describe_amounts(summary: Summary) -> list[str]:
    if (time := summary.get("time")) is None:
        return []
    amounts = ", ".join(f"{name} {time[name]:.7g}" for name in ("stored", "gained", "supplied", "absorbed"))
    return [line("amounts", f"{amounts}, flowed out {time['leaving']:.7g}"), line("balance", f"{time['balance']:.1e}")]


def _describe_regions(summary: Summary, u: str) -> list[str]:
    heading = ("", f"mean {u}", f"min {u}", f"max {u}", "area" if _is_plane(summary) else "volume")
    rows = [(name, *_numbers(values, "volume")) for name, values in summary["regions"].items()]
    return block("regions", [heading, *rows[:_MOST_SETS]]) + _omission(rows)


def _describe_boundaries(summary: Summary, u: str) -> list[str]:
    """Tabulate the boundaries that share the surface between them, with their total, and then the other sets."""
    by_condition = summary["outflow_by_condition"]
    heading = ("", "outflow", f"mean {u}", f"min {u}", f"max {u}", "length" if _is_plane(summary) else "area")
    blanks = ("",) * 4

    def row(name: str, flow: float) -> Row:
        if name not in summary["boundaries"]:
            return (name, f"{flow:+.6e}", *blanks)
        return (name, f"{flow:+.6e}", *_numbers(summary["boundaries"][name], "measure"))

    parts = []
    for name, flow in by_condition.items():
        is_whole_set = summary["outflow"].get(name, flow) == flow  # A later condition may have taken some of its faces.
        parts.append(row(name, flow) if is_whole_set else (f"rest of {name}", f"{flow:+.6e}", *blanks))
    others = [row(name, flow) for name, flow in summary["outflow"].items() if by_condition.get(name) != flow]
    totals = [("total", f"{sum(by_condition.values()):+.6e}", *blanks)] if len(parts) > 1 else []

    rows = [heading, *parts, *totals]
    texts = table([*rows, *others[:_MOST_SETS]]).split("\n")
    labels = {0: "boundaries", len(rows): "other sets" if parts else ""}
    return [line(labels.get(index, ""), text) for index, text in enumerate(texts)] + _omission(others)


def _is_plane(summary: Summary) -> bool:
    return summary["dimension"] == 2 and "axis" not in summary


def _numbers(values: dict[str, float], size_key: str) -> list[str]:
    return [f"{values[key]:.6g}" for key in ("mean", "min", "max", size_key)]


def _omission(rows: Sequence[Row]) -> list[str]:
    """Return a line on the rows that a table leaves out, if there are any."""
    return [line("", f"and {len(rows) - _MOST_SETS:,} more in summary.json")] if len(rows) > _MOST_SETS else []


def _describe_solver(summary: Summary) -> str:
    solver = summary["solver"]
    parts = [
        count(summary["unknowns"], "unknown"),
        f"{solver['preconditioner']} {solver['detail']}".strip(),
        count(solver["iterations"], "iteration") + (" in the hardest stage" if "time" in summary else ""),
    ]
    if solver["coarse_size"] is not None:
        parts.append(f"coarse size {solver['coarse_size']:,}")
    return ", ".join(parts)


def _describe_timings(summary: Summary) -> str:
    timings = summary["timings"]
    phases = ", ".join(f"{phase} {timings[phase]:.2f}" for phase in timings if phase != "total")
    text = f"{timings['total']:.2f} ({phases})"
    if summary["oversubscribed"]:
        text += "; oversubscribed: with more ranks than cores, these times do not measure speed"
    return text


def _describe_memory(summary: Summary) -> str:
    memory = summary["peak_memory_mb"]
    if summary["ranks"] == 1:
        return f"{memory['max']:,.0f} MB"
    return f"{memory['max']:,.0f} MB on the largest rank, {memory['sum']:,.0f} MB on all"
