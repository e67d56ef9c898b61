"""Risk sets from the definitions: every appearance is listed, and every figure counted from them.

It takes the frame and the settings that `dem.match` does, and gives tables with the same columns.
All days become numbers, and a day that never comes is infinity.
"""

import math

import numpy as np
import pandas as pd

from tests import appearance_reference as estimates
from tests import distance_reference as distances
from tests.appearance_reference import ARMS, CENSORED, COMPETING, EVENT
from tests.distance_reference import EPOCH

SIZES = {"atm": min, "att": lambda a, b: a}


def days_of(data, name, blank=math.inf):
    """The days in a column, or a fixed day. Of a list, it is the earliest."""
    if isinstance(name, list):
        return pd.concat([days_of(data, one) for one in [None, *name]], axis=1).min(axis=1)
    values = data[name] if name in data else pd.Series([name] * len(data), data.index)
    if not pd.api.types.is_numeric_dtype(values):
        values = (pd.to_datetime(values) - EPOCH).dt.days
    return values.astype(float).fillna(blank)


def ending(data, name, outcome):
    """The day on which an outcome's follow-up ends, and how."""
    if "time" in outcome:
        status = data[outcome.get("status", name)]
        ways = [status == outcome.get("event", 1), status == outcome.get("censored", 0)]
        return days_of(data, outcome["time"]), np.select(ways, [EVENT, CENSORED], COMPETING)
    event, rival, until = (days_of(data, outcome.get(k)) for k in ("date", "competing", "until"))
    end = np.minimum(event, np.minimum(rival, until))
    return end, np.select([event == end, rival == end], [EVENT, COMPETING], CENSORED)


def lines(data, settings):
    """The input with each row `count` times, and what every design reads of it.

    `row` is the input's. `cluster` is the pattern of all that matches exactly, and `point` has the
    values with a tolerance.
    """
    data = data.reset_index(drop=True)
    if "count" in settings:
        data = data.loc[data.index.repeat(data[settings["count"]])]
    row, copy = data.index.to_numpy(), data.groupby(level=0).cumcount().to_numpy()
    data = data.reset_index(drop=True)
    name = data[settings["id"]] if "id" in settings else row
    by, binned = settings.get("by", []), data.copy()
    for column, cuts in settings.get("bins", {}).items():
        binned[column] = pd.cut(data[column], [-math.inf, *cuts, math.inf], False, labels=False)
    exact = [np.zeros(len(data)), *by, *distances.exact_covariates(settings)]
    return data, pd.DataFrame(
        {
            "row": row,
            "person": data.groupby([name, copy]).ngroup(),
            "subgroup": [", ".join(f"{c}={data[c][i]}" for c in by) for i in data.index],
            "cluster": binned.groupby(exact, dropna=False).ngroup(),
            "point": distances.points(data, distances.tolerances(settings)),
            "site": data[settings["site"]] if "site" in settings else "",
        }
    )


def patterns(rows):
    return dict(zip(rows.index, zip(rows.cluster, rows.point, strict=True), strict=True))


def read(data, settings):
    """One line for each person and span."""
    data, rows = lines(data, settings)
    rows = rows.assign(
        opens=days_of(data, settings.get("eligible_from"), blank=-math.inf),
        closes=days_of(data, settings.get("eligible_until")),
        treated_on=days_of(data, settings["treated_on"]),
        first_end=math.inf,
    )
    for name, outcome in outcomes_of(settings).items():
        rows[f"{name}_end"], rows[f"{name}_status"] = ending(data, name, outcome)
        rows["first_end"] = np.minimum(rows.first_end, rows[f"{name}_end"])
    return rows


def outcomes_of(settings):
    defaults = settings.get("follow_up", {})
    return {name: defaults | keys for name, keys in settings.get("outcomes", {}).items()}


def eligible(rows, day):
    return (rows.opens <= day) & (day <= rows.closes) & (day < rows.first_end)


def newly_treated(rows):
    return eligible(rows, rows.treated_on)  # which nobody is on a day that never comes


def cells(rows, within):
    """Each day and pattern in which someone is treated, with the lines of its treated and pool."""
    treated = rows[newly_treated(rows)]
    for day, today in treated.groupby("treated_on"):
        waiting = rows[eligible(rows, day) & (rows.treated_on > day)]
        for cell, pool in distances.cells(patterns(today), patterns(waiting), within):
            yield day, cell, pool


def appearances(rows, within, estimand="atm", censor_pairs=True):
    """`stop` is the day on which an appearance is censored, because its control is treated."""
    listed, treated_on = [], rows.treated_on.to_dict()
    for day, cell, pool in cells(rows, within):
        a, b = len(cell), len(pool)
        h = SIZES[estimand](a, b)
        for j in pool:
            listed.append((j, "control", day, treated_on[j], h / b))
            stop = treated_on[j] if censor_pairs else math.inf
            listed += [(i, "treated", day, stop, h / (a * b)) for i in cell]
    table = pd.DataFrame(listed, columns=["line", "arm", "day", "stop", "weight"])
    return table.astype({"line": int, "weight": float}).join(rows, on="line")


def followed(listed, name, window=None):
    """The appearances that count for an outcome, each with its time and status."""
    opens, closes = window or (None, None)
    end = listed[f"{name}_end"]
    # Without the rounding, 0.3 - 0.1 would not be tied with 0.2.
    time = (np.minimum(end, listed.stop) - listed.day).astype(float).round(9)
    status = listed[f"{name}_status"].where(end <= listed.stop, CENSORED)
    if closes is not None:
        time, status = time.clip(upper=closes), status.where(time <= closes, CENSORED)
    listed = listed[["person", "site", "arm", "weight"]].assign(time=time, status=status)
    return listed[time > (opens or 0)]


class Study:
    def __init__(self, data, **settings):
        self.data, self.settings = data.reset_index(drop=True), settings
        self.rows, self.outcomes = read(data, settings), outcomes_of(settings)
        self.estimand = settings.get("estimand", "atm")
        self.within = distances.tolerances(settings)
        self.parts = {"all": self.rows}
        if settings.get("by"):
            self.parts |= dict(list(self.rows.groupby("subgroup")))
        self._listed = {}

    def listed(self, subgroup="all", estimand=None):
        """The estimand `crude` matches on the day alone."""
        key = subgroup, estimand or self.estimand
        if key not in self._listed:
            rows, within, estimand = self.parts[subgroup], self.within, key[1]
            if estimand == "crude":
                rows = rows.assign(cluster=0, point=[()] * len(rows))
                within, estimand = {}, self.estimand
            censor_pairs = self.settings.get("censor_pairs", True)
            self._listed[key] = appearances(rows, within, estimand, censor_pairs)
        return self._listed[key]

    def tables(self, crude=True):
        """`summary`, `effects`, `crude`, `rates` and `survival`."""
        tables = {name: [] for name in ("summary", "effects", "crude", "rates", "survival")}
        for subgroup in self.parts:
            for name in self.outcomes:
                for table, rows in self._figures(subgroup, name, crude):
                    tables[table] += [{"subgroup": subgroup, "outcome": name} | row for row in rows]
        return {name: pd.DataFrame(rows) for name, rows in tables.items()}

    def _figures(self, subgroup, name, crude):
        yield "summary", [self.counts(subgroup) | self._expected(subgroup, name)]
        at, window = self.outcomes[name].get("at", []), self.outcomes[name].get("window")
        for estimand in [self.estimand, "crude"] if crude else [self.estimand]:
            listed = self.listed(subgroup, estimand)
            fit = estimates.Fit(followed(listed, name, window), listed, window, estimand == "crude")
            yield "rates", [{"estimand": estimand} | row for row in fit.rates()]
            if estimand == "crude":
                yield "crude", [row | fit.with_event(row["time"]) for row in fit.effects(at)]
            else:
                yield "effects", [{"estimand": estimand} | row for row in fit.effects(at)]
                yield "survival", fit.curves()

    def counts(self, subgroup="all"):
        rows, listed = self.parts[subgroup], self.listed(subgroup)
        waiting = pd.Series(False, rows.index)
        for day in set(self.rows.treated_on[newly_treated(self.rows)]):
            waiting |= eligible(rows, day) & (rows.treated_on > day)
        counts = {
            "n_treated": rows.person[newly_treated(rows)].nunique(),
            "n_control": rows.person[waiting].nunique(),
            "matched_clusters": len(set(patterns(listed[listed.arm == "treated"]).values())),
            "pairs": sum(min(len(cell), len(pool)) for _, cell, pool in cells(rows, self.within)),
        }
        for arm in ARMS:
            totals = listed[listed.arm == arm].groupby("person").weight.sum()
            counts[f"matchable_{arm}"] = len(totals)
            counts[f"ess_{arm}"] = estimates.share(totals.sum() ** 2, (totals**2).sum())
        return counts

    def _expected(self, subgroup, name):
        listed = self.listed(subgroup, "atm")
        inside, row = followed(listed, name, self.outcomes[name].get("window")), {}
        for arm in ARMS:
            events = inside.weight[(inside.arm == arm) & (inside.status == EVENT)].sum()
            row[f"expected_{arm}"] = events if len(listed) else math.nan
            row[f"mean_{arm}"] = estimates.share(events, listed.weight[listed.arm == arm].sum())
        return row

    def days(self):
        days = {}
        for day, cell, pool in cells(self.rows, self.within):
            controls = (eligible(self.rows, day) & (self.rows.treated_on > day)).sum()
            row = days.setdefault(day, {"day": day, "treated": 0, "pairs": 0, "controls": controls})
            row["treated"] += len(cell)
            row["pairs"] += min(len(cell), len(pool))
        return pd.DataFrame(list(days.values()))

    def _totals(self, arm, estimand=None):
        listed = self.listed("all", estimand)
        totals = listed[listed.arm == arm].groupby("line").weight.sum()
        return totals.reindex(self.rows.index, fill_value=0.0)

    def weights(self):
        """The input, with the total weight of each row's person. A `count` of 0 has none."""
        totals = {
            f"dem_weight_{arm}": self._totals(arm).groupby(self.rows.row).first() for arm in ARMS
        }
        return self.data.assign(**totals).fillna(dict.fromkeys(totals, 0.0))

    def balance(self, values):
        """The row of `balance` for a number of each input row, or for a level as 0 and 1."""
        x, row = pd.Series(values.to_numpy(float)[self.rows.row]), {}
        for when, estimand in (("before", "crude"), ("after", self.estimand)):
            for arm in ARMS:
                w = self._totals(arm, estimand)[x.notna()]
                row[f"mean_{arm}_{when}"] = np.average(x.dropna(), weights=w)
                row[f"sd_{arm}_{when}"] = math.sqrt(np.cov(x.dropna(), aweights=w))
            pooled = math.sqrt(sum(row[f"sd_{arm}_before"] ** 2 for arm in ARMS) / 2)
            difference = row[f"mean_treated_{when}"] - row[f"mean_control_{when}"]
            row[f"smd_{when}"] = difference / pooled
        return row
