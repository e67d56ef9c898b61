"""A reader who takes every count on a page as an equation, and solves for the small ones.

The unknowns are the patients and the pairs of each kind. An estimate or a weighted number at risk
is taken to give the counts behind it, which is more than it does.
"""

import html
import itertools
import re

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.optimize import linprog

HORIZONS = [30.5, 60.5]
MARKER = r"<sup class=\"marker\">.*?</sup>"
# A stretch lies between two horizons. The reader knows that nobody is censored before the last.
FATES = [*itertools.product(["dead", "moved"], range(3)), ("alive", 2)]


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", re.sub(MARKER, "", markup))).split())


def tables(page):
    return [
        [
            [text_of(cell) for cell in re.findall("<t[hd][ >].*?</t[hd]>", row, re.S)]
            for row in re.findall("<tr>.*?</tr>", table, re.S)
        ]
        for table in re.findall("<table>.*?</table>", page, re.S)
    ]


def number(cell):
    """None if the cell is masked, rounded or bounded."""
    exact = re.match(r"[\d,]+(\.\d+)?(?=$|[ /])", cell)
    return float(exact[0].replace(",", "")) if exact else None


class Unknowns:
    def __init__(self, counts):
        self.kinds, self.counts = counts.index.to_frame(index=False), counts.to_numpy(float)
        self.equations, self._chosen = [], {}

    def sum_of(self, **kind):
        """Each keyword gives a value, or a tuple of them."""
        for key in kind.items() - self._chosen.keys():
            values = key[1] if isinstance(key[1], tuple) else [key[1]]
            self._chosen[key] = self.kinds[key[0]].isin(values).to_numpy()
        everyone = np.ones(len(self.counts))
        return np.prod([everyone, *(self._chosen[key] for key in kind.items())], axis=0)

    def learn(self, **kind):
        self.equations.append(self.sum_of(**kind))

    def read(self, cell, **kind):
        """A count that is printed must also be right, and a rounded one near."""
        count = self.sum_of(**kind) @ self.counts
        if number(cell) is not None:
            assert number(cell) == count, (cell, kind)
            self.learn(**kind)
        elif cell.startswith("about "):
            assert abs(number(cell.removeprefix("about ")) - count) < 30, (cell, kind)

    def solved(self, kinds, min_cell):
        known = orth(np.unique(self.equations, axis=0).T)
        sums = ((kind, self.sum_of(**kind)) for kind in kinds)
        small = ((kind, row) for kind, row in sums if 0 < row @ self.counts < min_cell)
        return [kind for kind, row in small if np.allclose(known @ (row @ known), row)]

    def bounds(self, **kind):
        """The least and the most that it can be, since no count is below 0."""
        known, wanted = np.array(self.equations), self.sum_of(**kind)
        least, most = (linprog(s * wanted, A_eq=known, b_eq=known @ self.counts) for s in (1, -1))
        return round(least.fun), round(-most.fun)


class Reader:
    """`patients` has each one's `subgroup`, and the `round` of the match, or -1 with none.

    A cluster's pairs are its smaller group. With a tolerance, `pool` has each cell's controls.
    """

    def __init__(self, page, patients, study):
        self._by, self._estimand = study["by"], study["estimand"]
        self._values = patients.groupby("subgroup")[self._by].first().astype(str)
        patients = patients.assign(
            matched=patients["round"] >= 0, stretch=np.searchsorted(HORIZONS, patients.time)
        )
        names = ["subgroup", "arm", "matched", "end", "stretch"]
        kinds = itertools.product(self._values.index, "tc", [True, False], FATES)
        every = pd.MultiIndex.from_tuples([(*kind[:3], *kind[3]) for kind in kinds], names=names)
        self.patients = Unknowns(patients.groupby(names).size().reindex(every, fill_value=0))
        sizes = patients[patients.matched].groupby(["subgroup", "round", "cluster"]).arm
        pairs = sizes.value_counts().unstack().min(axis=1)
        if "pool" in patients:
            cells = patients.query("matched and arm == 't'").groupby(pairs.index.names).pool
            pairs = np.minimum(cells.size(), cells.first())
        pairs = pairs.groupby(["subgroup", "round"]).sum()
        every = pd.MultiIndex.from_product([self._values.index, [0, 1]], names=pairs.index.names)
        self.pairs, self.masked = Unknowns(pairs.reindex(every, fill_value=0)), set()
        self._flow(text_of(re.search('<ol class="flow">.*?</ol>', page, re.S)[0]))
        for heading, *rows in tables(page):
            if heading[0] == "Characteristic":
                self._table_1(rows)
            elif heading[0] == "Round":
                for position, row in enumerate(rows):
                    self.pairs.read(row[1], round=position)
            elif heading[1] == "Pairs":
                self._subgroups(heading[0], rows)
            elif heading[-1] == "Crude":
                self._effects(rows)
            elif heading[1] == "arm=t":
                for label, *cells in rows:
                    for arm, cell in zip("tc", cells, strict=True):
                        self._by_group(label, arm, cell)

    def _having(self, column, value):
        return tuple(self._values.index[self._values[column] == value])

    def _flow(self, text):
        boxes = {"two groups": {}, "other group": {"matched": False}}
        for label, kind in (boxes | {"matchable patients": {"matched": True}}).items():
            if box := re.search(rf"{label} \(arm=t: (.*?); arm=c: (.*?)\)", text):
                for arm, cell in zip("tc", box.groups(), strict=True):
                    self.patients.read(cell, arm=arm, **kind)

    def _table_1(self, rows):
        left_out = next((row[1:3] for row in rows if row[0].startswith("Left out")), ["", ""])
        column = None
        for label, *cells in rows:
            column = label.partition(", ")[0] if label.endswith(("n (%)", "(SD)")) else column
            if column not in self._by:
                continue
            if label.endswith("(SD)") and self._estimand == "atm" and number(cells[3]):
                values = self.pairs.kinds.subgroup.map(self._values[column]).astype(float)
                self.pairs.equations.append((values - values.min()).to_numpy())
            if subgroups := self._having(column, label):
                for arm, cell, few in zip("tc", cells, left_out, strict=False):
                    whom = {"matched": True} if few else {}
                    self.patients.read(cell, subgroup=subgroups, arm=arm, **whom)
                if self._estimand == "atm":
                    self.pairs.read(cells[3], subgroup=subgroups)
                else:
                    self.patients.read(cells[3], subgroup=subgroups, arm="t", matched=True)

    def _subgroups(self, title, rows):
        for name, pairs, matched, crude in rows:
            subgroup = {"subgroup": name}
            self.pairs.read(pairs, **subgroup)
            self.masked |= {name} if pairs == "masked" else set()
            self._estimates(title, matched, crude, **subgroup)

    def _effects(self, rows):
        title = ""
        for label, matched, _, crude in rows:
            title = label if label.startswith("By ") else "" if "Hazard" in label else title
            if matched and title:
                self._estimates(title, matched, crude)
            if label.startswith("Rate "):
                for arm, (cell, whom) in itertools.product(
                    "tc", ((matched, {"matched": True}), (crude, {}))
                ):
                    if cell != "masked":
                        self.patients.learn(arm=arm, end="dead", **whom)

    def forest(self, findings):
        """The events in the forest plot, which no table of the page has."""
        for finding in findings:
            subgroup = {} if finding.subgroup == "all" else {"subgroup": finding.subgroup}
            so_far = tuple(range(1 + [*HORIZONS, None].index(finding.time)))
            for arm, cell in zip("tc", finding.events, strict=False):
                if cell != "masked":
                    self.patients.learn(
                        arm=arm, matched=True, end="dead", stretch=so_far, **subgroup
                    )

    def _estimates(self, title, matched, crude, **subgroup):
        for arm, (cell, whom) in itertools.product(
            "tc", ((matched, {"matched": True}), (crude, {}))
        ):
            if cell != "masked":
                self.patients.learn(arm=arm, **whom, **subgroup)
                if title:
                    so_far = tuple(range(1 + HORIZONS.index(float(title.split()[-1]))))
                    self.patients.learn(arm=arm, end="dead", stretch=so_far, **whom, **subgroup)

    def _by_group(self, label, arm, cell):
        kinds = {
            "Patients": {},
            "Matchable": {"matched": True},
            "Matchable, with the event": {"matched": True, "end": "dead"},
            "Matchable, with a competing event": {"matched": True, "end": "moved"},
            "Matchable, with censoring": {"matched": True, "end": "alive"},
            "Crude events/patients": {"end": "dead"},
        }
        if label in kinds:
            self.patients.read(cell, arm=arm, **kinds[label])
        elif label.startswith(("Events, w", "Person-", "Rate per")) and number(cell) is not None:
            self.patients.learn(arm=arm, matched=True, end="dead")
        elif label == "Pairs":
            self.pairs.read(cell)
        elif (at := re.match(r"At risk at time ([\d.]+)", label)) and number(cell) is not None:
            later = tuple(range(1 + HORIZONS.index(float(at[1])), 3))
            self.patients.learn(arm=arm, matched=True, stretch=later)

    def small_counts(self, min_cell):
        """Those that follow from adding and subtracting."""
        margins = [self._having(c, v) for c in self._by for v in self._values[c].unique()]
        places = [{}, *({"subgroup": names} for names in [*self._values.index, *margins])]
        spans = [tuple(range(*ends)) for ends in itertools.combinations(range(4), 2)]
        endings = ["dead", "moved", "alive", ("moved", "alive")]
        fates = [{"end": end, "stretch": span} for end in endings for span in spans]
        whom = [{}, {"matched": True}]
        kinds = [
            *itertools.product(places, whom, [{}, *fates]),
            *itertools.product([{}], [{"matched": False}], [{}, *fates]),
        ]
        wanted = ({"arm": arm, **a, **b, **c} for arm in "tc" for a, b, c in kinds)
        rounds = [{"round": 0}, {"round": 1}]
        return self.patients.solved(wanted, min_cell) + self.pairs.solved(places + rounds, min_cell)

    def masked_sizes(self, min_cell):
        """The masked subgroups whose pairs follow, or are part of a small sum that follows."""
        having = (
            n for n in sorted(self.masked) if self.pairs.sum_of(subgroup=n) @ self.pairs.counts
        )
        bounds = {name: self.pairs.bounds(subgroup=name) for name in having}
        return [name for name, (least, most) in bounds.items() if least == most or most < min_cell]
