"""Simulated people who are measured more than once.

As a program, it prints how often a comparison's intervals hold, and how often it finds a change where there is none.
Its argument is the number of cohorts.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import gaitlens as gl
from gaitlens.evaluation import change, decisions
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.studies.comparing.changes import changes_of
from gaitlens.studies.comparing.visits import Visits
from traits import insoles, person_with


def visiting(seed, people=8, visits=("OFF", "ON"), seconds=12, **per_visit):
    """Walks on insoles. Each of `per_visit` is a trait, and how much it changes from one visit to the next."""
    rng, trials = np.random.default_rng(seed), []
    for number in range(people):
        person = person_with(rng)
        for position, visit in enumerate(visits):
            today = person | {name: person[name] + position * step for name, step in per_visit.items()}
            today["stride_s"] += rng.normal(0, 0.01)
            signal = insoles(rng, today, seconds).astype(np.float32)
            trials.append(gl.datasets.Trial(f"p{number}_{position}", f"p{number}", signal, {"state": visit}))
    return gl.datasets.Cohort("visits", trials, GAITPDB_CHANNELS, 100.0, ["N"] * 18, simulated=True)


def measures_of(rng, people, visits, shift, count=20):
    """Half are normal, and half skewed as variability is. People differ in their response, and miss a tenth of visits.

    Returns the tables, and each measure's true mean change for a visit.
    """
    names = [str(visit) for visit in range(visits)]
    slopes = shift * (1 + 0.5 * rng.normal(size=(count, people, 1)))
    values = rng.normal(size=(count, people, 1)) + 0.5 * rng.normal(size=(count, people, visits))
    values[count // 2 :] = np.exp(0.5 * values[count // 2 :])
    values += slopes * np.arange(visits)
    values[:, :, 1:][:, rng.random((people, visits - 1)) < 0.1] = np.nan
    index = pd.Index([f"p{number}" for number in range(people)], name="subject")
    tables = {f"m{number}": pd.DataFrame(own, index, names) for number, own in enumerate(values)}
    table = pd.DataFrame(
        [(who, name, float(name)) for who in index for name in names], columns=["subject", "visit", "time"]
    )
    return changes_of(tables, Visits("visit", names, dict(zip(names, names, strict=True)), table, "visit", []))


def covered(table, truth, low="low_uncorrected", high="high_uncorrected"):
    return ((table[low] <= truth) & (truth <= table[high])).to_numpy()


def finds_a_change(changes):
    return bool(changes.contrasts["changed"].any() or (len(changes.course) and changes.course["changed"].any()))


def icc_is_covered(rng, people, visits):
    """People vary by 1, the visits' own levels by 0.2, and the rest by 0.5."""
    values = rng.normal(size=(people, 1)) + 0.2 * rng.normal(size=visits) + 0.5 * rng.normal(size=(people, visits))
    found = change.reliability_of(values)
    return found.icc_low <= 1 / (1 + 0.2**2 + 0.5**2) <= found.icc_high


def calibrated_cases(rng, people, each=1):
    scores = np.repeat(rng.normal(0, 1.2, people), each) + (each > 1) * rng.normal(size=people * each)
    columns = {"subject": np.repeat(np.arange(people), each), "probability": expit(scores), "weight": 1 / each}
    return pd.DataFrame(columns).assign(truth=rng.random(len(scores)) < expit(scores))


def calibration_is_covered(rng, people, each=1):
    found = decisions.calibration_of(calibrated_cases(rng, people, each))
    return found.slope["low"] <= 1 <= found.slope["high"], found.intercept["low"] <= 0 <= found.intercept["high"]


if __name__ == "__main__":
    cohorts, rng = int(sys.argv[1]), np.random.default_rng(0)
    for people in (8, 30):
        changed = [measures_of(rng, people, 2, 0.4).comparison for _ in range(cohorts)]
        courses = pd.concat(measures_of(rng, people, 4, 0.4, count=2).course for _ in range(cohorts))
        shares = {
            "a difference is covered": [covered(own, 0.4) for own in changed],
            "all 20 are, with the correction": [covered(own, 0.4, "low", "high").all() for own in changed],
            "a course's slope is covered": covered(courses, 0.4),
            "an ICC is covered": [icc_is_covered(rng, people, 2) for _ in range(10 * cohorts)],
            "a calibration slope is covered": [calibration_is_covered(rng, 4 * people)[0] for _ in range(cohorts)],
            "no change, 2 visits: one is found": [
                finds_a_change(measures_of(rng, people, 2, 0)) for _ in range(cohorts)
            ],
            "no change, 4 visits: one is found": [
                finds_a_change(measures_of(rng, people, 4, 0, count=2)) for _ in range(cohorts)
            ],
        }
        print(f"{people} people:", {name: round(float(np.mean(own)), 3) for name, own in shares.items()}, flush=True)
