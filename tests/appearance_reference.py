"""Curves, effects and rates of a list of weighted appearances, with the variance by person.

Each estimate is a function of the weights, summed by group, status and time. An influence is
the derivative by one of those sums, and a step along the imaginary axis gives it to the last digit.
"""

import math

import numpy as np
from scipy import optimize, stats

ARMS = ("treated", "control")
CENSORED, EVENT, COMPETING = 0, 1, 2
STEP = 1e-30


def share(above, below):
    return above / below if below else math.nan


def at_risk(sums):
    """`sums` has the axes group, status and time. This and the next have group and time."""
    return sums.sum(axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]


def hazard(leaving, sums):
    present = at_risk(sums)
    return leaving / np.where(present.real > 0, present, 1)


def steps(sums):
    """Of the Aalen–Johansen curves."""
    free = np.cumprod(1 - hazard(sums[:, EVENT] + sums[:, COMPETING], sums), axis=1)
    return np.hstack([np.ones((2, 1)), free[:, :-1]]) * hazard(sums[:, EVENT], sums)


def cox_score(sums, beta):
    """With Breslow's ties: the score, and the information."""
    treated, control = at_risk(sums)
    part = treated * np.exp(beta) / (treated * np.exp(beta) + control)
    events = sums[:, EVENT].sum(axis=0)
    return (sums[0, EVENT] - events * part).sum(), (events * part * (1 - part)).sum()


def interval(measure, value=None, variance=0, site_squares=0, sites=None):
    """`value` has a ratio as its log. `sites` has each one's weight, and `site_squares` Σ(Σz)²."""
    row = dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high", "p_value"), math.nan)
    row["measure"], back = measure, math.exp if measure.endswith("ratio") else float
    if value is None:
        return row
    row["estimate"], law = back(value), stats.norm
    freedom = 0 if sites is None else sites.sum() ** 2 / (sites**2).sum() - 1
    if freedom >= 1 - 1e-12:
        by_site = len(sites) / (len(sites) - 1) * site_squares
        variance, law = max(variance, by_site), stats.t(freedom)
    error = math.sqrt(variance)
    if error > 1e-12:
        # Older SciPy gives t.ppf to 8 digits only.
        margin = error * optimize.brentq(lambda x: law.sf(x) - 0.025, 1, 20, xtol=1e-14)
        row |= {"std_error": error, "p_value": 2 * law.sf(abs(value) / error)}
        row |= {"ci_low": back(value - margin), "ci_high": back(value + margin)}
    return row


def has_heavy_person(listed):
    totals = listed.groupby(["arm", "person"]).weight.sum()
    return (totals > (0.1 + 1e-12) * totals.groupby("arm").transform("sum")).any()


class Fit:
    """`inside` has the appearances in the window, and `listed` all, for their weights."""

    def __init__(self, inside, listed, window=None, is_crude=False):
        self.inside, self.has_pairs = inside, not listed.empty
        self.opens, self.closes = (window or [0])[0] or 0, (window or [0, None])[1] or math.inf
        self.times, place = np.unique(inside.time, return_inverse=True)
        self.keys = ((inside.arm == "control").to_numpy(int), inside.status.to_numpy(int), place)
        self.sums = np.zeros((2, 3, len(self.times)))
        np.add.at(self.sums, self.keys, inside.weight.to_numpy())
        self.sites = listed.groupby("site").weight.sum()
        # As with fixed groups, a crude interval also needs 10 people of each group in the window.
        few = min(inside.person[inside.arm == arm].nunique() for arm in ARMS) < 10
        self.has_intervals = not has_heavy_person(listed) and not (is_crude and few)

    def z(self, figure):
        """Each appearance's weight times its influence on each of the figure's values."""
        slopes = np.zeros((*self.sums.shape, np.size(figure(self.sums))))
        for key in zip(*np.nonzero(self.sums), strict=True):
            nudged = self.sums.astype(complex)
            nudged[key] += 1j * STEP
            slopes[key] = figure(nudged).imag / STEP
        return self.inside.weight.to_numpy()[:, None] * slopes[self.keys]

    def squares(self, z, unit):
        """Σ(Σz)², summed first within each person or site."""
        units, place = np.unique(self.inside[unit], return_inverse=True)
        sums = np.zeros((len(units), z.shape[1]))
        np.add.at(sums, place, z)
        return (sums**2).sum(axis=0)

    def variance(self, z):
        return self.squares(z, "person")[0]

    def interval(self, measure, figure, defined=True):
        """`figure` gives a ratio as its log."""
        if not defined:
            return interval(measure)
        value, z = figure(self.sums), self.z(figure)
        if not self.has_intervals:
            return interval(measure, value)
        return interval(measure, value, self.variance(z), self.squares(z, "site")[0], self.sites)

    def contrast(self, measure, means, name, defined=True):
        """`means` gives both groups' figures, which become the columns `name`_*."""
        values = means(self.sums) if defined else np.full(2, math.nan)
        scale = np.log if measure.endswith("ratio") else np.asarray
        defined = defined and (scale is np.asarray or (values > 0).all())
        row = self.interval(measure, lambda sums: np.subtract(*scale(means(sums))), defined)
        return row | {f"{name}_{arm}": value for arm, value in zip(ARMS, values, strict=True)}

    def reaches(self, horizon):
        """Whether both curves are known at a horizon."""
        for own in self.sums:
            last = np.flatnonzero(own.sum(axis=0))[-1:]
            if not len(last) or (self.times[last] < horizon and own[CENSORED, last] > 0):
                return False
        return (not self.opens or self.opens < horizon) and horizon <= self.closes

    def at_horizon(self, horizon):
        def risks(sums):
            return steps(sums) @ (self.times <= horizon)

        def restricted_means(sums):
            return horizon - self.opens - steps(sums) @ np.maximum(horizon - self.times, 0)

        means = {"difference": risks, "risk_ratio": risks, "rmst_difference": restricted_means}
        return [
            self.contrast(measure, figure, "mean", self.reaches(horizon)) | {"time": horizon}
            for measure, figure in means.items()
        ]

    def cox_score(self, sums, beta):
        return cox_score(sums, beta)

    def hazard_ratio(self):
        def score(beta):
            return self.cox_score(self.sums, beta)[0]

        # It is finite if each group has an event while the other is at risk.
        finite = (self.sums[:, EVENT] * at_risk(self.sums)[::-1]).any(axis=1).all()
        beta = optimize.brentq(score, -20, 20, xtol=1e-15) if finite else None
        # One of Newton's steps from the solution has the solution's derivative.
        row = self.interval(
            "hazard_ratio", lambda sums: beta + np.divide(*self.cox_score(sums, beta)), finite
        )
        return row | {"time": math.nan}

    def effects(self, horizons):
        return [*(row for time in horizons for row in self.at_horizon(time)), self.hazard_ratio()]

    def with_event(self, horizon=math.nan, name="events"):
        events = self.inside[(self.inside.status == EVENT) & ~(self.inside.time > horizon)]
        return {f"{name}_{arm}": events.person[events.arm == arm].nunique() for arm in ARMS}

    def rates(self):
        def person_time(sums):
            return sums.sum(axis=1) @ (self.times - self.opens)

        def rates(sums):
            return sums[:, EVENT].sum(axis=1) / person_time(sums)

        totals = self.with_event(name="with_event")
        for number, arm in enumerate(ARMS):
            events, time = self.sums[number, EVENT].sum(), person_time(self.sums)[number]
            figures = {"events": events, "person_time": time, "rate": share(events, time)}
            for name, value in figures.items():
                totals[f"{name}_{arm}"] = value if self.has_pairs else math.nan
        defined = person_time(self.sums).all()
        return [
            self.contrast(measure, rates, "rate", defined) | totals
            for measure in ("rate_ratio", "rate_difference")
        ]

    def curves(self):
        """Every row has a band here, which the product gives for a few only."""
        if self.inside.empty:
            return []
        rows, risks = [], steps(self.sums).cumsum(axis=1)
        z = self.z(lambda sums: steps(sums).cumsum(axis=1).ravel())
        errors = np.sqrt(self.squares(z, "person")).reshape(2, -1)
        for number, arm in enumerate(ARMS):
            people = _people(self.inside[self.inside.arm == arm])
            for place in np.flatnonzero(self.sums[number].sum(axis=0)):
                time, risk, error = self.times[place], risks[number, place], errors[number, place]
                row = {"arm": arm, "time": time, "at_risk": at_risk(self.sums)[number, place]}
                row |= {"risk": risk, "std_error": error} | _band(risk, error)
                row["n_at_risk"] = sum(longest >= time for longest, _, _ in people)
                for status, name in enumerate(("censored", "events", "competing")):
                    row[name] = self.sums[number, status, place]
                    row[f"n_{name}"] = sum(person[1:] == (time, status) for person in people)
                rows.append(row)
        return rows


def _people(inside):
    """Each person's longest time, and the one time and status under which they are counted."""
    longest = inside.groupby("person").time.max()
    ended = inside[inside.status != CENSORED].groupby("person")[["time", "status"]].min()
    ended = ended.reindex(longest.index)
    return list(
        zip(longest, ended.time.fillna(longest), ended.status.fillna(CENSORED), strict=True)
    )


def _band(risk, error):
    if not 1e-12 < risk < 1 - 1e-12:
        return {"ci_low": math.nan, "ci_high": math.nan}
    margin = stats.norm.isf(0.025) * error / ((1 - risk) * -math.log1p(-risk))
    low, high = (1 - (1 - risk) ** math.exp(side * margin) for side in (-1, 1))
    return {"ci_low": low, "ci_high": high}
