"""Run parskel and NGSolve side by side, one after the other, each on one core.

NGSolve is installed into .venv-ngsolve on first use. Times are assemble + solve + recover at rtol 1e-8.
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

HERE = Path(__file__).parent


def ngsolve(kind: str, mesh: str, k: int, preconditioner: str) -> dict:
    folder = HERE.parent / ".venv-ngsolve"
    if not list(folder.glob("lib/*/site-packages/ngsolve")):
        venv.create(folder, with_pip=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "ngsolve"], check=True)
    command = [folder / "bin/python", HERE / "ngsolve_run.py", kind, mesh, str(k), preconditioner]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def parskel(mesh: str, k: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "parskel", "run", "--mesh", mesh, "--degree", str(k), "--output", folder]
        subprocess.check_output(command)
        return json.loads(Path(folder, "summary.json").read_text())


if __name__ == "__main__":
    ours = parskel("tet:32", 1)
    seconds = sum(ours["timings"][phase] for phase in ("assemble", "solve", "recover"))
    print(f"parskel {seconds:.1f} s, L2 error {ours['errors']['l2']:.2e}")
    for name in "jacobi", "amg", "bddc":
        theirs = ngsolve("hdg", "tet:32", 1, name)
        ratio = theirs["seconds"] / seconds
        print(f"NGSolve HDG, {name}: {theirs['seconds']:.1f} s ({ratio:.1f} times), L2 error {theirs['l2']:.2e}")
