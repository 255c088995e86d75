"""The fit of plumes, from the first look at the images to the draws.

A pilot of some dates finds the direction, the lifetime and the sizes of the random effects. Its
plumes start wide, so that they find those in the images, and then sharpen. Any further dates are
taken one at a time, so memory does not grow with them.
"""

from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.wind.day import Evidence
from rastersar.fitters.wind.filters import PROBES, Survey
from rastersar.fitters.wind.inputs import Inputs
from rastersar.fitters.wind.pilot import Pilot
from rastersar.fitters.wind.posterior import Posterior, posterior_of
from rastersar.fitters.wind.state import State
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import busy, track

_PILOT_DATES, _PILOT_CELLS = (4, 24), 1_000_000
_BLURS = 0.2, 0.2, 0.12, 0.06  # Radians.
_SEARCHES = 3


@dataclass(frozen=True, eq=False)
class PlumeFit:
    """`effects` is (dates, sources, numbers), and `sds` has the sizes of a date's and a plume's."""

    state: State
    posterior: Posterior
    effects: Floats
    sds: Floats
    flipped: bool
    exact: bool


def fit_plumes(inputs: Inputs, exact: bool, seed: int, jobs: int | None) -> PlumeFit | None:
    """None if no layer blows with the wind. `exact` lists have one factor for all their points."""
    if not len(inputs.start()):
        return None
    most = np.clip(_PILOT_CELLS // np.prod(inputs.wind.grid.shape), *_PILOT_DATES)
    chosen = np.unique(np.linspace(0, len(inputs.dates) - 1, most).round().astype(int))
    with busy("Finding the plumes"):
        pilot = Pilot(inputs, [inputs.dates[k] for k in chosen], seed, jobs)
        for round_, blur in enumerate(_BLURS):
            pilot.step(blur, errors=round_ == 1)
        pilot.step(errors=True)
        pilot.choose()
        if not len(pilot.state):
            return None
        pilot.settle()  # Or the search would find the part of a plume that is not yet fitted.
        for _ in range(_SEARCHES):
            if not _found_more(pilot, pilot.survey(max(PROBES // len(chosen), 1))):
                break
        pilot.step(errors=True)
    by_date, evidence, survey = _all_dates(pilot, {})
    if len(chosen) < len(inputs.dates) and _found_more(pilot, survey):
        by_date, evidence, survey = _all_dates(pilot, by_date)
    effects = np.array([by_date[date][1:] + by_date[date][0] for date in inputs.dates])
    rng = np.random.default_rng(seed)
    posterior = posterior_of(pilot.state, evidence, inputs.rough_total, survey.phantom, exact, rng)
    return PlumeFit(pilot.state, posterior, effects, pilot.sds, pilot.direction.flipped, exact)


def _found_more(pilot: Pilot, survey: Survey) -> bool:
    """If the `survey` shows further sources, they join the fit."""
    places, amounts = survey.peaks()
    if len(places):
        pilot.add(places, amounts)
        pilot.step()
        pilot.step(errors=True)
    return bool(len(places))


def _all_dates(
    pilot: Pilot, starts: dict[int, Floats]
) -> tuple[dict[int, Floats], Evidence, Survey]:
    """Each one's effects, and what all say together."""
    dates, effects = pilot.inputs.dates, {day.date: day.effects for day in pilot.days}
    probes = max(PROBES // len(dates), 1)
    evidence, survey = pilot.evidence(), pilot.survey(probes)
    others = [date for date in dates if date not in effects]
    done = ordered_map(
        lambda date: pilot.settled(date, starts.get(date), probes), others, pilot.jobs, ahead=1
    )
    for date, own in zip(others, track(done, "Plumes on each date", len(others)), strict=True):
        effects[date], evidence, survey = own[0], evidence + own[1], survey + own[2]
    return effects, evidence, survey
