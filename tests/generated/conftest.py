"""Hypothesis draws a few cases from a fixed seed, or with PARSKEL_EXAMPLES that many for each test from a new one."""

import os

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

examples = os.environ.get("PARSKEL_EXAMPLES")
settings.register_profile(
    "parskel",
    max_examples=int(examples or 6),
    derandomize=not examples,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("parskel")
# Hypothesis also draws the numbers in the loaded modules, so that each edit or lazy import would change the cases.
providers._get_local_constants = lambda: providers._local_constants
