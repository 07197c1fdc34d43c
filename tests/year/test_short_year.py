"""The simulated year in miniature. `make year` is the long one."""

from tests.year import safeguards
from tests.year.run import run


def test_ten_days_with_every_kind_of_trouble():
    report = run("Koha+lists", seed=1, requests=40, days=10)
    assert [f"{each.text}\n{each.story}" for each in report.violations] == []
    assert report.figures["calls to the central"] > 40


def test_a_missing_safeguard_fails_the_run_in_the_same_way_each_time():
    with safeguards.switched_off("call-number"):
        first, second = (run("Voyager", 1, requests=10, days=2, stop_early=True) for _ in range(2))
    assert not first.passed
    assert "the central is told itemshipped" in first.violations[0].story
    assert first == second


def test_every_safeguard_can_be_switched_off():
    """Patching fails once a safeguard has been renamed."""
    for name in safeguards.ALL:
        with safeguards.switched_off(name):
            pass
