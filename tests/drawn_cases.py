"""Problems that Hypothesis draws, each of which can be stated in many frames: other units, origins and spellings.

A `Case` is written in the variables X, Y, Z, T and U, which are of order 1 in the unit square or cube.
"""

import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from curved_samples import gmsh_file
from hypothesis import strategies as st
from support import as_lists

import parskel
from parskel import (
    Convection,
    Coupled,
    Dirichlet,
    FluxOf,
    Interface,
    Neumann,
    Periodic,
    Problem,
    Region,
    Sheet,
    Source,
    Terminal,
    Well,
)
from parskel.base.runtime import world
from parskel.mesh.transfer import UNCUT_ROWS
from partition import SerialComm

METHODS = [("hho", 1), ("hho", 0), ("hho", 2), ("hdg", 1), ("ncvem", 1), ("mho", 1), ("mvem", 1), ("mfd", 0)]
ON_SIMPLICES = [("cr", 0), ("rt0", 0)]
FITTED = ["quad:4", "tri:4", "hanging2d:2", "nonconvex2d:2", "hex:2", "tet:2", "curved"]  # with faces on X = 0.5
UNFITTED = ["voronoi2d:4", "jittered-tri:4", "voronoi3d:2"]
VORTEX = ["3*sin(pi*X)*cos(pi*Y)", "-3*cos(pi*X)*sin(pi*Y)"]


@dataclass(frozen=True)
class Case:
    mesh: str = "quad:4"
    method: tuple[str, int] = ("hho", 1)
    thickness: float = 1  # of the body along its last axis
    axis: bool = False
    diffusion: str = "1"
    anisotropy: float = 1  # along y
    layer: float = 1  # the factor on the diffusion where X > 0.5
    contact: bool = False
    reaction: str = "0"
    source: str = "0"
    velocity: str | None = None
    inlet: str = "dirichlet"
    outlet: str = "dirichlet"
    periodic: bool = False
    well: str | None = None
    time: str | None = None
    capacity: str = "1"
    gravity: bool = False
    partner: str | None = None  # what ties the field to a second one, whose variable is W
    sheet: str | None = None

    def __repr__(self):
        stated = [f"{key.name}={value!r}" for key in fields(self) if (value := getattr(self, key.name)) != key.default]
        return f"Case({', '.join(stated)})"

    @property
    def dimension(self):
        return 3 if re.search("3d|hex:|tet", self.mesh) else 2


@st.composite
def cases(draw, timed=None):
    """Draw features that may be used together. The first choice of each is the plainest."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    mesh = one_of(*FITTED, *UNFITTED)
    is_fitted = mesh in FITTED
    keys = {"mesh": mesh, "method": one_of(*METHODS, *ON_SIMPLICES * bool(re.search("tri|tet", mesh)))}
    keys["time"] = one_of(*[None] * (not timed), "euler", "esdirk3", "adaptive")
    keys["thickness"] = one_of(1, 1, 1e-3) if mesh != "curved" else 1
    keys["diffusion"] = one_of("1", "1 + X", "1 + U*U", "exp(U)")
    # Slanted polygons that are 1e4 times thinner than long, where K is the identity, are beyond double precision.
    keys["anisotropy"] = (
        one_of(1, 1, 100) if keys["thickness"] == 1 or not re.search("voronoi2d|nonconvex", mesh) else 1
    )
    keys["layer"] = one_of(1, 1e-3) if is_fitted else 1
    keys["reaction"] = one_of("0", "2", "1 + U*U")
    keys["source"] = one_of("0", "1 + X", "2 - U", *["4*T"] * bool(keys["time"]))
    keys["velocity"] = one_of(None, None, "uniform", "darcy", *["vortex"] * (mesh != "curved"))
    keys["contact"] = is_fitted and not keys["velocity"] and draw(st.booleans())
    keys["axis"] = Case(mesh).dimension == 2 and keys["velocity"] != "vortex" and one_of(False, False, True)
    keys["periodic"] = is_fitted and "hanging" not in mesh and "nonconvex" not in mesh and not keys["axis"]
    keys["periodic"] &= draw(st.booleans())
    keys["inlet"] = one_of("dirichlet", "convection", *["flux"] * (not keys["velocity"]))
    keys["outlet"] = one_of("dirichlet", "convection", "natural", *["terminal"] * (not keys["velocity"]))
    may_drill = mesh != "curved" and not (keys["axis"] or keys["periodic"])
    keys["well"] = one_of(None, None, "point", "line", "pump", *["bore"] * may_drill)
    if keys["time"]:
        keys["capacity"] = one_of("1", "1 + X", "1 + U*U", "1 + where(abs(U - 0.3) < 0.05, 10, 0)")
    keys["gravity"] = one_of(False, False, True)
    if keys["time"] != "adaptive" or "U" not in keys["diffusion"] + keys["capacity"]:  # The rest would take long.
        keys["partner"] = one_of(None, "exchange", "heating", *["flow"] * (not keys["contact"]))
    may_cut = mesh != "curved" and keys["method"] not in ON_SIMPLICES
    keys["sheet"] = one_of(None, None, "middle", "coat", *["network", "barrier"] * may_cut)
    keys["sheet"] = None if keys["periodic"] or (keys["sheet"] == "middle" and not is_fitted) else keys["sheet"]
    if keys["time"] and (keys["time"] == "adaptive" or keys.get("partner") or "where" in keys["capacity"]):
        keys["sheet"] = None if "U" in keys["diffusion"] + keys["reaction"] else keys["sheet"]  # It would take long.
    if keys["sheet"] and (keys["velocity"] == "darcy" or keys.get("partner") == "flow"):
        keys["inlet"] = "dirichlet"  # A film on a sheet's rim is too small to say what a flow brings in.
    return Case(**keys)


@dataclass(frozen=True)
class Frame:
    """u = unit U + offset, t = duration T + start, and x = ±length X + shift. The diffusion is in its own unit."""

    offset: float = 0
    unit: float = 1
    length: float = 1
    duration: float = 1
    conductivity: float = 1
    mirror: bool = False
    shift: float = 0
    start: float = 0
    spelling: str = "plain"


@dataclass(frozen=True)
class Supply(parskel.Term):
    f: str
    source = "f"


class Statement:
    """A case as the user would state it in a frame."""

    def __init__(self, case, frame=None, comm=None):
        self.case = case
        self.frame = frame = frame or Frame()
        d = case.dimension
        self.sides = np.array([-1 if frame.mirror else 1, 1, 1][:d]) * frame.length * [*[1] * (d - 1), case.thickness]
        self.origin = np.array([frame.shift, 0 if case.axis else frame.shift / 2, -frame.shift][:d])
        self.names = {name: f"(({name.lower()} - {o!r})/{s!r})" for name, o, s in self._axes()}
        self.names["U"] = f"((u - {frame.offset!r})/{frame.unit!r})"
        self.names["W"] = self.names["U"].replace("u", "b")
        self.names["T"] = f"((t - {frame.start!r})/{frame.duration!r})"
        self.mesh = self._mesh(comm)

    def _axes(self):
        return zip("XYZ", self.origin.tolist(), self.sides.tolist(), strict=False)

    def place(self, *coordinates):
        return (self.origin + self.sides * coordinates[: self.case.dimension]).tolist()

    def _mesh(self, comm):
        axis = "x" if self.case.axis else None
        if self.case.mesh != "curved":
            unit = parskel.load_mesh(self.case.mesh, SerialComm()).local
            return parskel.mesh_from_arrays(self.origin + self.sides * unit.points, as_lists(unit), comm, axis=axis)

        def bend(x, y):  # The sides and the line X = 0.5 stay straight.
            bent = x + 0.2 * np.sin(2 * np.pi * x) * y * (1 - y), y
            return [origin + side * each for (_, origin, side), each in zip(self._axes(), bent, strict=True)]

        with TemporaryDirectory() as folder:
            path = (comm or world()).bcast(gmsh_file(Path(folder), "quadrilateral", 2, (4, 3), bend))
            return parskel.load_mesh(path, comm, axis=axis)

    def text(self, formula):
        return re.sub(r"\b[XYZTUW]\b", lambda name: self.names[name[0]], formula)

    def value(self, formula, factor=1.0, plus=0.0):
        """Return `factor` times a formula, `plus` a constant, as the frame spells it."""
        spelling = self.frame.spelling
        formula = formula.replace("U*U", "U^2") if spelling == "roundabout" else formula
        text = f"{factor!r}*({self.text(formula)}) + {plus!r}"
        if spelling == "roundabout":
            return f"where(x < 1e99, 2*({text}), -1)/(1 + sin(x)^2 + cos(x)^2)"
        if spelling == "python":
            variables = [*"xyz"[: self.case.dimension], *(name for name in "tub" if re.search(rf"\b{name}\b", text))]
            return eval(f"lambda {', '.join(variables)}: {text} + 0*x", dict(vars(np)))
        return text

    def problem(self):
        case, frame = self.case, self.frame
        flux = frame.conductivity * frame.unit / frame.length
        per_area = frame.conductivity / frame.length**2
        keys = {"diffusion": self._diffusion(1), "boundary": self._boundary(flux), "sources": self._wells(flux)}
        if "U" in case.reaction:  # A reaction acts on u itself, so one that takes u to the offset is a source.
            keys["source"] = self.value(f"{case.source} - ({case.reaction})*U", per_area * frame.unit)
        else:
            keys["reaction"] = self.value(case.reaction, per_area)
            keys["source"] = self.value(
                case.source, per_area * frame.unit, per_area * float(case.reaction) * frame.offset
            )
        if case.layer != 1 or case.contact:
            keys["regions"] = {
                "near": Region(where=self.text("X < 0.5")),
                "far": Region(where=self.text("X > 0.5"), diffusion=self._diffusion(case.layer)),
            }
        if case.contact:
            resistance = self.value("0.3", frame.length / frame.conductivity)
            keys["interfaces"] = {"glue": Interface(between=("near", "far"), resistance=resistance)}
        if case.time:
            keys["capacity"] = self.value(case.capacity, per_area * frame.duration)
            keys["initial"] = self.value("0.2*X", frame.unit, frame.offset)
        if case.gravity:
            parts = zip(["-1", "X/2", "0"], self._axes(), strict=False)
            keys["gravity"] = [self.value(part, frame.unit / side) for part, (_, _, side) in parts]
        return Problem(velocity=self.velocity(), sheets=self._sheets(), wells=self._bores(), **keys)

    def _bores(self):
        case, frame = self.case, self.frame
        if case.well != "bore":
            return None
        ends = [self.place(0.27, 0.6, 0.1), self.place(0.3, 0.65, 0.9)]
        place = {"along": ends} if case.dimension == 3 else {"at": ends[0]}
        radius = 1e-3 * frame.length * case.thickness
        return {"bore": Well(**place, radius=radius, skin=1, level=frame.offset + 0.7 * frame.unit)}

    def _sheets(self, only_place=False):
        case, frame = self.case, self.frame
        if case.sheet is None:
            return None
        lines = [[(-0.1, 0.17), (1.2, 0.83)], [(0.43, 0.07), (0.31, 0.93)]]
        heights = [[0, 0], [1, 0], [1, 0.7], [0, 0.9]] if case.dimension == 3 else [[0, 0], [1, 0]]
        shapes = [[self.place(*line[end], Z) for end, Z in heights] for line in lines]
        wheres = {"middle": "abs(X - 0.5) < 1e-4", "coat": "abs(Y - 1) < 1e-4"}
        keys = {"where": self.text(wheres[case.sheet])} if case.sheet in wheres else {"along": shapes}
        keys["thickness"] = 0.01 * frame.length * (case.thickness if case.dimension == 2 else 1)
        keys["diffusion"] = self.value(
            "1" if only_place else case.diffusion, frame.conductivity * (0.02 if case.sheet == "barrier" else 200)
        )
        if not only_place:
            per_area = frame.conductivity / frame.length**2
            keys |= {
                "source": self.value(case.source, 30 * per_area * frame.unit),
                "capacity": 20 * per_area * frame.duration,
            }
        return {"sheet": Sheet(**keys)}

    def _diffusion(self, factor):
        K = [
            self.value(self.case.diffusion, self.frame.conductivity * factor * each)
            for each in (1, self.case.anisotropy, 1)
        ]
        if self.case.anisotropy == 1:
            return K[0]
        return K[: self.case.dimension]

    def velocity(self):
        case = self.case
        speed = self.frame.conductivity / self.frame.length
        if case.velocity == "darcy":
            ends = {"in": self._side(0, Dirichlet, 1), "out": self._side(1, Dirichlet, 0), "default": Neumann(0)}
            permeability = self.text(f"{self.frame.conductivity!r}*(1 + X*Y)")
            return parskel.solve(self.mesh, Problem(diffusion=permeability, boundary=ends, sheets=self._sheets(True)))
        parts = {"uniform": ["2", "0", "0"], "vortex": [*VORTEX, "0"]}.get(case.velocity)
        return parts and [
            self.value(part, speed * side / self.frame.length)
            for part, (_, _, side) in zip(parts, self._axes(), strict=False)
        ]

    def _side(self, X, kind, *data):
        return kind(*data, where=self.text(f"abs(X - {X}) < 1e-4"))

    def _boundary(self, flux):
        case, frame = self.case, self.frame
        film = frame.conductivity / frame.length

        def condition(kind, X, U):
            u = self.value(U, frame.unit, frame.offset)
            return {
                "dirichlet": self._side(X, Dirichlet, u),
                "flux": self._side(X, Neumann, self.value(U, flux)),
                "convection": self._side(X, Convection, self.value("3", film), u),
                "natural": self._side(X, Convection, self.value("3*abs(U)**0.25", film), u),
                "terminal": self._side(X, Terminal, self.text(f"{-self._total(flux)!r}*U")),
            }[kind]

        inlet = "1 - Y*(1 - Y)" + " + T" * bool(case.time)
        boundary = {"in": condition(case.inlet, 0, inlet), "out": condition(case.outlet, 1, "0"), "default": Neumann(0)}
        return boundary | ({"ymin": Periodic("ymax")} if case.periodic else {})

    def _total(self, flux):
        case = self.case
        area = self.frame.length ** (case.dimension + case.axis - 1) * case.thickness ** (1 + case.axis)
        return flux * area * case.layer

    def _wells(self, flux):
        """The point lies on a face of the fitted meshes, and on the periodic one."""
        case = self.case
        rate = self._total(flux)
        point = self.place(0.5, 0 if case.periodic else 0.3, 0.4)
        wells = {
            "point": Source(at=point, rate=rate),
            "line": Source(along=[self.place(0.1, 0.2, 0.3), self.place(0.8, 0.9, 0.6)], rate=rate),
            "pump": Source(at=point, rate=self.text(f"{-rate!r}*U")),
        }
        return {"well": wells[case.well]} if case.well in wells else {}

    def time(self):
        case, frame = self.case, self.frame
        if case.time is None:
            return None
        end = frame.start + 0.125 * frame.duration
        if case.time == "adaptive":
            return parskel.Time(end, frame.start, tolerance=1e-2, max_step=frame.duration)
        return parskel.Time(end, frame.start, step=0.0625 * frame.duration, scheme=case.time)

    def coupled(self, problem):
        """Return the `problem` as the field a, with its partner b."""
        case, frame = self.case, self.frame
        per_area = frame.conductivity / frame.length**2
        ends = {"in": Dirichlet(self.value("1", frame.unit, frame.offset)), "out": Dirichlet(frame.offset)}
        keys = {
            "diffusion": self.value("1 + X*Y", frame.conductivity),
            "capacity": per_area * frame.duration,
            "boundary": problem.boundary | ends,
            "initial": self.value("1 - X*X", frame.unit, frame.offset),
        }
        seen = f"((a - {frame.offset!r})/{frame.unit!r})"
        if case.partner == "exchange":
            problem = replace(problem, terms=[Supply(self.value("300*(W - U)", per_area * frame.unit))])
            keys["source"] = self.text(f"{300 * per_area * frame.unit!r}*({seen} - W)")
        elif case.partner == "heating":
            problem = replace(problem, terms=[Supply(f"{case.layer / frame.unit!r}*dissipation(b)")])
            keys |= {"diffusion": f"{frame.conductivity!r}*(1 + 1/(1 + {seen}^2))", "capacity": 0}
        else:
            problem = replace(problem, velocity=FluxOf("b", times=1 / frame.unit))
            keys["sheets"] = self._sheets(True)
        return Coupled(fields={"a": problem, "b": Problem(**keys)})

    def solve(self, problem=None):
        """Return the cells' means of U. Collective."""
        problem = problem or self.problem()
        stated = self.coupled(problem) if self.case.partner else problem
        solution = parskel.solve(self.mesh, stated, parskel.method(*self.case.method), time=self.time())
        solution = solution["a"] if self.case.partner else solution
        mesh, U = solution.mesh, (solution.cell_means - self.frame.offset) / self.frame.unit
        if UNCUT_ROWS not in mesh.local.cell_data:
            return mesh.gather(U)
        cells, volumes = (
            each[mesh.file_order] for each in (mesh.local.cell_data[UNCUT_ROWS][:, 0], mesh.local.geometry.volumes)
        )
        cells, volumes = mesh.gather(cells).astype(int), mesh.gather(volumes)
        return np.bincount(cells, volumes * mesh.gather(U)) / np.bincount(cells, volumes)
