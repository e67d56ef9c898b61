"""Matching within a tolerance from the definitions: each cell's pool is listed, patient by patient.

It takes the frame and the settings that `dem.match` does, and gives tables with the same columns.
Every row of the frame must be in the cohort.
"""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pandas as pd

from tests import appearance_reference as estimates
from tests import distance_reference as distances
from tests import weighted_reference
from tests.appearance_reference import ARMS, CENSORED, EVENT, share
from tests.risk_set_reference import SIZES, days_of, ending, lines, outcomes_of, patterns

TABLES = ("summary", "effects", "crude", "rates", "survival")


def weights(cells, estimand):
    """Each line's exact weight. A control's is the sum over the pools that hold them."""
    total = defaultdict(Fraction)
    for cell, pool in cells:
        h = SIZES[estimand](len(cell), len(pool))
        for side in (cell, pool):
            for line in side:
                total[line] += Fraction(h, len(side))
    return total


def variance(z, weighted):
    """`z` is each weighted patient's weight times their influence."""
    total, w, treated = 0, weighted.weight.to_numpy(), (weighted.arm == "treated").to_numpy()
    for members in weighted.groupby("cluster").indices.values():
        groups = members[treated[members]], members[~treated[members]]
        if min(map(len, groups)) < 2:
            total += z[members].sum() ** 2
            continue
        for group in groups:
            influence, part = z[group] / w[group], w[group] / w[group].sum()
            spread = (w[group] * (influence - part @ influence)) ** 2
            total += (spread / (1 - 2 * part + part @ part)).sum()
    return total


def interval(measure, value, z, weighted):
    if estimates.has_heavy_person(weighted):
        return estimates.interval(measure, value)
    sites = weighted.assign(z=z).groupby("site")[["z", "weight"]].sum()
    plain = variance(np.asarray(z), weighted)
    return estimates.interval(measure, value, plain, (sites.z**2).sum(), sites.weight)


def sums(y, weighted):
    """Each group's weighted sum."""
    return np.array([math.fsum((weighted.weight * y)[weighted.arm == arm]) for arm in ARMS])


def of_groups(name, values):
    return {f"{name}_{arm}": value for arm, value in zip(ARMS, values, strict=True)}


def mean_effects(y, weighted, is_binary):
    means = [share(*pair) for pair in zip(sums(y, weighted), sums(1, weighted), strict=True)]
    defined = {"difference": weighted.arm.nunique() == 2}
    if is_binary:
        groups = [y[weighted.arm == arm] for arm in ARMS]
        defined["risk_ratio"] = all(group.any() for group in groups)
        defined["odds_ratio"] = all(group.nunique() == 2 for group in groups)
    elif len(y):
        # This subtraction is exact near 1e9, and a difference does not depend on it.
        y = y - y.iloc[0]
    for measure, is_defined in defined.items():
        row = estimates.interval(measure)
        if is_defined:
            value, z = weighted_reference.influences(
                y, weighted.arm.str[0], weighted.weight, measure
            )
            row = interval(measure, value, z, weighted)
        yield row | of_groups("mean", means)


def rate_effects(y, time, weighted):
    events, person_time = sums(y, weighted), sums(time, weighted)
    rates = np.array([share(*pair) for pair in zip(events, person_time, strict=True)])
    totals = of_groups("with_event", [(y[weighted.arm == arm] > 0).sum() for arm in ARMS])
    for name, values in {"events": events, "person_time": person_time, "rate": rates}.items():
        totals |= of_groups(name, values if len(weighted) else [math.nan] * 2)
    side = (weighted.arm == "control").to_numpy(int)
    for measure in ("rate_ratio", "rate_difference"):
        is_ratio = measure == "rate_ratio"
        if not person_time.all() or (is_ratio and not events.all()):
            yield estimates.interval(measure) | totals
            continue
        slopes = np.array([1, -1]) / (rates if is_ratio else 1)
        z = weighted.weight * slopes[side] * (y - rates[side] * time) / person_time[side]
        value = np.subtract(*(np.log(rates) if is_ratio else rates))
        yield interval(measure, value, z, weighted) | totals


class Fit(estimates.Fit):
    """Each patient has one appearance. Ties are Efron's, and the variance goes by cluster."""

    def __init__(self, inside, weighted, window=None, is_crude=False):
        super().__init__(inside, weighted, window, is_crude)
        self.weighted = weighted
        tied = np.bincount(self.keys[2][self.keys[1] == EVENT], minlength=len(self.times))
        self.place = np.repeat(np.arange(len(tied)), tied)
        self.tied, self.gone = tied[self.place], np.array([k / n for n in tied for k in range(n)])

    def cox_score(self, sums, beta):
        """The k-th of n tied events finds a share k/n of each of them gone."""
        events = sums[:, EVENT][:, self.place]
        treated, control = estimates.at_risk(sums)[:, self.place] - self.gone * events
        part = treated * np.exp(beta) / (treated * np.exp(beta) + control)
        mean = events.sum(axis=0) / self.tied
        return sums[0, EVENT].sum() - (mean * part).sum(), (mean * part * (1 - part)).sum()

    def variance(self, z):
        """Whoever leaves before the window opens stays in their cluster, with no influence."""
        z = pd.Series(z[:, 0], self.inside.index).reindex(self.weighted.index, fill_value=0.0)
        return variance(z.to_numpy(), self.weighted)


class Study:
    def __init__(self, data, **settings):
        self.data, self.settings = data.reset_index(drop=True), settings
        self.patients, self.rows = lines(data, settings)
        is_treated = self.patients[settings["treatment"]] == settings["treated"]
        self.rows["arm"] = np.where(is_treated, *ARMS)
        self.estimand = settings.get("estimand", "atm")
        groups = patterns(self.rows[is_treated]), patterns(self.rows[~is_treated])
        every_cell = distances.cells(*groups, distances.tolerances(settings))
        self.cells = [(cell, pool) for cell, pool in every_cell if pool]
        self.rows["crude"] = 1.0
        for estimand in {"atm", self.estimand}:
            exact = weights(self.cells, estimand)
            self.rows[estimand] = [float(exact[line]) for line in self.rows.index]
        self.parts = {"all": self.rows}
        if settings.get("by"):
            self.parts |= dict(list(self.rows.groupby("subgroup")))
        outcomes = settings.get("outcomes", {})
        self.kinds = outcomes if isinstance(outcomes, dict) else dict.fromkeys(outcomes, "binary")
        timed = {
            name: keys
            for name, keys in self.kinds.items()
            if isinstance(keys, dict) and "per" not in keys
        }
        self.timed = outcomes_of(settings | {"outcomes": timed})

    def weighted(self, subgroup="all", estimand=None):
        """The estimand `crude` gives everyone the weight 1, in one cluster."""
        rows = self.parts[subgroup]
        rows = rows.assign(weight=rows[estimand or self.estimand])
        return rows.assign(cluster=0) if estimand == "crude" else rows[rows.weight > 0]

    def counts(self, subgroup="all"):
        rows, weighted = self.parts[subgroup], self.weighted(subgroup)
        sizes = [(len(cell), len(pool)) for cell, pool in self.cells if cell[0] in rows.index]
        counts = {
            "matched_clusters": len(sizes),
            "pairs": sum(map(min, sizes)),
            "log10_matchings": math.fsum(math.log10(math.comb(max(n), min(n))) for n in sizes),
        }
        for arm in ARMS:
            w = weighted.weight[weighted.arm == arm]
            counts |= {f"n_{arm}": (rows.arm == arm).sum(), f"matchable_{arm}": len(w)}
            counts[f"ess_{arm}"] = share(w.sum() ** 2, (w**2).sum())
        return counts

    def followed(self, name):
        """Each patient's time and status, and whether the outcome's window takes them."""
        outcome = self.timed[name]
        end, status = ending(self.patients, name, outcome)
        time = end - days_of(self.patients, outcome.get("since", 0))
        opens, closes = outcome.get("window") or (None, None)
        if closes is not None:
            time, status = time.clip(upper=closes), np.where(time <= closes, status, CENSORED)
        return pd.DataFrame({"time": time, "status": status, "inside": time > (opens or -1)})

    def variables(self, name):
        """Each level of an outcome, with its number for every patient."""
        if name in self.timed:
            ended = self.followed(name)
            return {None: (ended.inside & (ended.status == EVENT)).astype(float)}
        values = self.patients[name]
        if self.kinds[name] == "categorical":
            return {level: (values == level).astype(float) for level in sorted(set(values))}
        return {None: values.astype(float)}

    def tables(self, crude=True):
        tables = {name: [] for name in TABLES}
        for subgroup in self.parts:
            counts = self.counts(subgroup)
            for name in self.kinds:
                for level, y in self.variables(name).items():
                    keys = {"subgroup": subgroup, "outcome": name}
                    row = counts | self._expected(y, subgroup, counts["pairs"])
                    tables["summary"].append(keys | {"level": level} | row)
                    for estimand in [self.estimand, "crude"] if crude else [self.estimand]:
                        for table, rows in self._figures(name, y, subgroup, estimand):
                            more = {"level": level} if table in ("effects", "crude") else {}
                            more |= {"estimand": estimand} if table in ("effects", "rates") else {}
                            tables[table] += [keys | more | row for row in rows]
        return {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}

    def _expected(self, y, subgroup, pairs):
        weighted = self.weighted(subgroup, "atm")
        totals = sums(y[weighted.index], weighted) if pairs else [math.nan] * 2
        return of_groups("expected", totals) | of_groups("mean", [share(k, pairs) for k in totals])

    def _figures(self, name, y, subgroup, estimand):
        weighted, kind = self.weighted(subgroup, estimand), self.kinds[name]
        table, y = "crude" if estimand == "crude" else "effects", y[weighted.index]
        if name in self.timed:
            outcome, inside = self.timed[name], weighted.join(self.followed(name))
            fit = Fit(inside[inside.inside], weighted, outcome.get("window"), estimand == "crude")
            yield table, fit.effects(outcome.get("at", []))
            yield "rates", fit.rates()
            if estimand != "crude":
                yield "survival", fit.curves()
        elif isinstance(kind, dict):
            yield "rates", rate_effects(y, self.patients[kind["per"]][weighted.index], weighted)
        else:
            yield table, mean_effects(y, weighted, kind != "continuous")

    def weights(self):
        """The input, with the weight of each of a row's patients. A `count` of 0 has none."""
        weight = self.rows.groupby("row")[self.estimand].first()
        return self.data.assign(dem_weight=weight.reindex(self.data.index, fill_value=0.0))

    def clusters(self):
        """A row for each pattern of all covariates, with the `line` of one of its patients."""
        pairs = {cell[0]: min(len(cell), len(pool)) for cell, pool in self.cells}
        alike, table = defaultdict(list), []
        for line, pattern in patterns(self.rows).items():
            alike[pattern].append(line)
        arms, weight = self.rows.arm.to_dict(), self.rows[self.estimand].to_dict()
        for members in alike.values():
            row = {"line": members[0], "dem_pairs": sum(pairs.get(line, 0) for line in members)}
            for arm in ARMS:
                group = [weight[line] for line in members if arms[line] == arm]
                row |= {f"dem_n_{arm}": len(group), f"dem_weight_{arm}": max(group, default=0.0)}
            table.append(row)
        return pd.DataFrame(table)

    def balance(self, values):
        """The row of `balance` for a number of each input row, or for a level as 0 and 1."""
        x = pd.Series(values.to_numpy(float)[self.rows.row]).replace([-np.inf, np.inf], np.nan)
        origin, known = x.min() if x.min() > 1e6 else 0, self.rows[x.notna()]
        row = weighted_reference.balance(x - origin, self.rows.arm.str[0], self.rows[self.estimand])
        row |= {name: value + origin for name, value in row.items() if name.startswith("mean")}
        counted = x[known.index] if values.dtype == bool else 1
        for when, estimand in (("before", "crude"), ("after", self.estimand)):
            counts = sums(counted, known.assign(weight=known[estimand]))
            row |= {f"{name}_{when}": count for name, count in of_groups("count", counts).items()}
        return row
