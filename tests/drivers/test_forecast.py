from parskel import Time
from parskel.drivers.time import forecast
from parskel.drivers.time.step_sizes import PlannedStep


def last_line(monkeypatch, settings, ends):
    """The progress after steps to these times, which take ten seconds each."""
    clock = iter(range(0, 10_000, 10))
    monkeypatch.setattr(forecast, "perf_counter", lambda: next(clock))
    pace = forecast.Forecast(settings)
    steps = [
        PlannedStep(start, end, end - start, 1, False, start, []) for start, end in zip([0, *ends], ends, strict=False)
    ]
    return [pace.describe(number, step) for number, step in enumerate(steps, 1)][-1]


def test_equal_steps_keep_their_pace(monkeypatch):
    assert (
        last_line(monkeypatch, Time(70, step=1), range(1, 11)) == "t = 10 of 70, step 10 of size 1, about 10 min left"
    )


def test_growing_steps_are_expected_to_go_on_growing(monkeypatch):
    # 20 more doublings, and then 16 of the longest steps
    assert last_line(monkeypatch, Time(2.0**30), [2.0**n for n in range(11)]).endswith("about 6 min left")
