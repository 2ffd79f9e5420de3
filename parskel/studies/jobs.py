"""Write the runs of a scaling study as batch jobs."""

import math
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from parskel.io.atomic import write_text
from parskel.studies.scaling import Study


@dataclass(frozen=True)
class Scheduler:
    """A batch system.

    Attributes:
        submit: The command that submits a job.
        header: A job's directives, with the fields `ranks`, `nodes`, `per_node` and `time`.
        launcher: The command that starts the ranks inside a job, with the field `ranks`.
    """

    submit: str
    header: str
    launcher: str


SCHEDULERS = {
    "slurm": Scheduler(
        "sbatch",
        "#SBATCH --job-name=parskel-{ranks} --output=ranks-{ranks}.log\n"
        "#SBATCH --nodes={nodes} --ntasks={ranks} --cpus-per-task=1 --exclusive --time={time}",
        "srun --mpi=pmix --cpu-bind=cores --kill-on-bad-exit=1 -n {ranks}",
    ),
    "pbs": Scheduler(
        "qsub",
        "#PBS -N parskel-{ranks} -j oe -o ranks-{ranks}.log\n"
        "#PBS -l select={nodes}:ncpus={per_node}:mpiprocs={per_node} -l place=scatter:excl -l walltime={time}",
        "mpiexec --bind-to core -n {ranks}",
    ),
}


def write_jobs(folder: Path, study: Study, scheduler: Scheduler, per_node: int, time: str, preamble: str) -> Path:
    """Write a job for each run, and a script that submits those that have no result yet. Return the script's path.

    A run's ranks are spread evenly over the nodes that it needs, at most `per_node` on each. `time` is each job's
    limit, such as `01:30:00`, and the lines of `preamble` follow its header.
    """
    submit_lines = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"']
    for ranks in sorted(study.meshes):
        nodes = math.ceil(ranks / per_node)
        launcher = scheduler.launcher.replace("{ranks}", str(ranks))
        command = shlex.join([sys.executable, *study.command(folder, ranks)])
        job_lines = [
            "#!/bin/bash -l",
            scheduler.header.format(ranks=ranks, nodes=nodes, per_node=math.ceil(ranks / nodes), time=time),
            preamble.strip(),
            "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
            f"{launcher} {command}",
        ]
        write_text(folder / f"ranks-{ranks}.job", "\n".join(line for line in job_lines if line) + "\n")
        submit_lines.append(f"[ -e ranks-{ranks}/summary.json ] || {scheduler.submit} ranks-{ranks}.job")
    script = folder / "submit.sh"
    write_text(script, "\n".join(submit_lines) + "\n")
    return script
