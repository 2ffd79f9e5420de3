"""Signals that reach the command line at awkward moments."""

import pytest

# The script acts when a certain module is about to be imported.
COMMAND = """
import atexit, signal, sys, weakref

def warn():
    signal.raise_signal(signal.SIGUSR1)

def interrupt():
    signal.raise_signal(signal.SIGINT)

def in_callback(action):
    weakref.finalize(set(), action)

def in_bare_except(action):
    try:
        action()
    except BaseException:
        pass

def in_extension(action):
    try:
        action()
    except BaseException as error:
        raise ImportError("failed to import") from error

def act(event, arguments):
    if event == "import" and arguments[0] == {module!r} and not acted:
        acted.append(True)
        {action}

acted = []
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(act)
from parskel.cli.main import main
sys.exit(main())
"""
TRANSIENT = "--mesh", "quad:2", "--set", "problem.source=1", "--set", "time={end=5, step=1}"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_warning_during_the_start_stops_the_run_after_one_step(launch, ranks):
    done = launch("-c", COMMAND.format(module="numpy", action="warn()"), "run", *TRANSIENT, ranks=ranks)
    assert done.status == 75 and done.printed.count("stopped by SIGUSR1") == 1, done.printed
    assert (done.folder / "results/checkpoint.h5").exists()


def test_a_steady_run_ignores_a_warning_from_its_start_to_its_exit(launch):
    script = COMMAND.format(module="numpy", action="warn(); atexit.register(warn)")
    assert launch("-c", script, "run", "--mesh", "quad:2").summary


@pytest.mark.parametrize(
    "module, action",
    [
        ("numpy", "interrupt()"),
        ("parskel.kernels.machine_code", "in_extension(interrupt)"),
        ("parskel.kernels.machine_code", "in_bare_except(interrupt)"),
        ("parskel.kernels.machine_code", "in_callback(interrupt)"),
        ("parskel.kernels.machine_code", "in_callback(lambda: in_callback(interrupt))"),
    ],
)
def test_an_interrupt_ends_the_run_wherever_it_is_raised(launch, module, action):
    done = launch("-c", COMMAND.format(module=module, action=action), "run", "--mesh", "quad:2")
    assert (done.status, done.printed) == (130, "parskel: interrupted\n")


def test_other_failures_in_callbacks_are_still_shown(launch):
    done = launch("-c", COMMAND.format(module="numpy", action="in_callback(lambda: 1 / 0)"), "methods")
    assert "ZeroDivisionError" in done.output
