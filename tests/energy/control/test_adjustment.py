"""Past days, adjusted to the coming one's weekday, level and season."""

import casadi as ca
import numpy as np
import pytest

from fmus.energy.mpc.adjustment import at_present_level, in_present_season, on_coming_weekday

ADJUSTMENTS = (on_coming_weekday, at_present_level, in_present_season)
HOURS = np.arange(24)
AGES = np.arange(1, 57)  # of the days, as seen from the coming one
SUN = np.maximum(np.sin(np.pi * (HOURS - 6) / 12), 0)


def adjusted(adjustment, table, days_seen=None):
    is_seen = np.ones_like(table)
    if days_seen is not None:
        is_seen[:, days_seen:] = 0
    return adjustment(ca.DM(table), ca.DM(is_seen)).full()[:, :days_seen]


@pytest.mark.parametrize("adjustment", ADJUSTMENTS)
@pytest.mark.parametrize("day", [SUN, 0 * SUN, SUN - 0.5], ids=["positive", "zero", "partly negative"])
@pytest.mark.parametrize(("count", "days_seen"), [(2, 2), (56, 1), (56, 17), (56, 56)])
def test_days_that_are_alike_stay_as_they_are_whatever_the_unseen_hold(adjustment, day, count, days_seen):
    table = np.outer(day, np.ones(count))
    table[:, days_seen:] = 99
    assert adjusted(adjustment, table, days_seen) == pytest.approx(table[:, :days_seen])


@pytest.mark.parametrize("days_seen", [14, 30, 56])
@pytest.mark.parametrize("coming", range(7))
def test_a_strict_weekly_pattern_turns_every_day_into_the_coming_weekday(coming, days_seen):
    week = 1 + np.outer((HOURS >= 9) & (HOURS < 17), [0, 0, 0, 0, 0, 2, 3])
    found = adjusted(on_coming_weekday, week[:, (coming - AGES) % 7].astype(float), days_seen)
    assert found == pytest.approx(np.outer(week[:, coming], np.ones(days_seen)))


@pytest.mark.parametrize("days_seen", [8, 13, 14, 56])
def test_chance_is_not_taken_for_a_weekly_pattern(days_seen):
    load = np.random.default_rng(0).exponential(size=(24, 56))
    assert adjusted(on_coming_weekday, load, days_seen) == pytest.approx(load[:, :days_seen])


def test_after_the_load_has_risen_the_days_before_rise_by_the_root_of_that():
    """Both levels have lasted for many half-lives, before the coming day and before the day 30 days back."""
    load = np.outer(1 + SUN, np.where(AGES <= 24, 1.44, 1))
    assert adjusted(at_present_level, load)[:, 29] == pytest.approx(1.2 * (1 + SUN), rel=1e-3)


def test_the_first_day_after_an_absence_is_not_blown_up():
    load = np.outer(1 + SUN, np.where(AGES <= 20, 1, 1e-3))
    assert adjusted(at_present_level, load)[:, 19] == pytest.approx(2**0.5 * (1 + SUN))


def test_a_dimmer_seasons_days_take_the_present_sun_and_keep_their_clouds():
    clouds = np.where(AGES % 2, 1, 0.3)
    found = adjusted(in_present_season, np.outer(SUN, clouds * np.where(AGES <= 20, 4, 3)))
    assert found[:, 35:] == pytest.approx(np.outer(4 * SUN, clouds[35:]), abs=0.03)
    assert found[:, :20] == pytest.approx(np.outer(4 * SUN, clouds[:20]))
