"""Which areas a calibrated scan lists, and what it says of each. One rule serves every family.

1. The clusters that stand out, in the order of their steps.
2. The calibrated test's next best window: always if none stands out, and else if it differs.
3. The areas that the published test finds, unless they only repeat or mirror an earlier one.

A cluster that stands out has an effect of its own in the model. Any other area is, by that very
test, part of the background, which is in the model too. A ratio sets an area against the rest of
the map: the sites outside every area that is more than chance, broad slopes aside.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, UnheardNotes
from bayescan._engine.cylinders import scanner_of
from bayescan._inference.findings import CHANCE, DIFFERS, Cluster, judged, sites_set_apart
from bayescan._inference.joint import JointTest, overlap
from bayescan._inference.p_values import p_value
from bayescan._inference.rounds import Round
from bayescan._inference.study import Context, high_or_low
from bayescan._space.windows.families import Circular
from bayescan._space.windows.window_set import Window, WindowSet

# A broad slope has many of the sites, and a calibrated p-value that shows no step at its border.
_BROAD_SHARE = 0.25
_BROAD_SITES = 10
_ORDINARY = 0.5
_MOST_PASSES = 3
_SAME_AREA = 0.5  # The share of the individuals in either of two areas who are in both.


@dataclass(eq=False)
class Listing:
    """`areas` are judged with those before them, and not yet described."""

    joint: JointTest
    areas: list[Cluster] = field(default_factory=list)

    def judged(self, window: Window, test: dict[str, float], others: list[Cluster]) -> Cluster:
        """With its verdict, and its ratio against the sites outside the `others`."""
        round_ = self.joint.round_
        settings = round_.settings
        study = round_.fit.study
        columns: dict[str, Any] = {}
        if (posterior := self.joint.posterior(window)) is not None:
            left_out = sites_set_apart(window, others, study.extents)
            shrunken = posterior.shrunken_ratio(window.members, left_out)
            unshrunken = posterior.ratio_if_cluster(window.members, left_out)
            columns |= shrunken.columns()
            columns["direction"] = high_or_low(shrunken.estimate - 1)
            # Shrinking pulls a cluster that was missed too far towards 1, so the interval reaches
            # out as far as it would if this were known to be one.
            if unshrunken.estimate > 1:
                columns["shrunk_upper"] = max(shrunken.upper, unshrunken.upper)
            else:
                columns["shrunk_lower"] = min(shrunken.lower, unshrunken.lower)
        area = judged(window, test, columns, settings)
        n_sites = len(window.members)
        is_broad = n_sites >= max(_BROAD_SITES, _BROAD_SHARE * np.count_nonzero(study.extents))
        columns["broad_slope"] = bool(
            area.verdict == DIFFERS and is_broad and test["p_calibrated"] > _ORDINARY
        )
        return area

    def add_standing(self, window: Window, test: dict[str, float]) -> None:
        if not any(overlap(window, area.window) for area in self.areas):
            self.areas.append(judged(window, test, {}, self.joint.round_.settings))

    def add_next_best(self, window: Window) -> None:
        if any(overlap(window, area.window) for area in self.areas):
            return
        area = self.judged(window, self.joint.test(window), self.areas)
        # Without a ratio, the verdict is the published test's, which knows no earlier cluster.
        if not self.areas or (area.verdict == DIFFERS and "shrunk_ratio" in area.columns):
            self.areas.append(area)

    def add_published(self, window: Window) -> None:
        if any(area.is_significant and overlap(window, area.window) for area in self.areas):
            return
        if self._mirrors(window):
            return
        area = self.judged(window, self.joint.test(window), self.areas)
        settings = self.joint.round_.settings
        if settings.sign and area.columns.get("direction") not in (None, settings.direction):
            return
        if not any(self._repeats(area, earlier) for earlier in self.areas):
            self.areas.append(area)

    def _repeats(self, area: Cluster, earlier: Cluster) -> bool:
        extents = self.joint.round_.fit.study.extents
        both = np.intersect1d(area.window.members, earlier.window.members)
        either = np.union1d(area.window.members, earlier.window.members)
        says_more = earlier.verdict == CHANCE and area.verdict != CHANCE
        return extents[both].sum() > _SAME_AREA * extents[either].sum() and not says_more

    def _mirrors(self, window: Window) -> bool:
        """Whether nothing sets the window apart once the earlier areas are taken away.

        Beside a high cluster, half of what is left looks low to a test that knows no cluster.
        """
        round_ = self.joint.round_
        earlier = sites_set_apart(window, self.areas, round_.fit.study.extents)
        if not len(earlier):
            return False
        own = np.setdiff1d(window.members, earlier)
        if not len(own):
            return True
        if (posterior := self.joint.posterior(window)) is not None:
            ratio = posterior.ratio_if_cluster(own, earlier)
            return ratio.lower <= 1 <= ratio.upper
        return self._published_p_without(earlier, Window(own)) > round_.settings.alpha

    def _published_p_without(self, removed: Array, window: Window) -> float:
        round_ = self.joint.round_
        sign = round_.settings.sign
        study = round_.fit.study
        try:
            left = study.without(np.isin(np.arange(len(study.sites)), removed))
            windows = WindowSet(
                Circular(max_sites=1, max_share=1), left.sites, left.extents, Notes()
            )
            fit = left.fit(Context(windows, sign, (0,), round_.resources, UnheardNotes(), False))
        except InputError:  # Nothing varies in what is left.
            return 1.0
        return p_value(scanner_of(fit.problem(sign), windows).value(window), round_.maxima[0])

    def described(self, notes: Notes) -> tuple[list[Cluster], Array | None]:
        """The areas, each judged with all the others; and the membership of the clusters."""
        round_ = self.joint.round_
        settings = round_.settings
        study = round_.fit.study
        areas = self.areas[: settings.max_clusters]
        # An area that joins the list changes the rest of the map for those before it.
        for _ in range(_MOST_PASSES if len(areas) > 1 else 0):
            verdicts = [area.verdict for area in areas]
            for place, area in enumerate(areas):
                if not area.is_significant:
                    others = areas[:place] + areas[place + 1 :]
                    areas[place] = self.judged(area.window, area.test, others)
            if verdicts == [area.verdict for area in areas]:
                break
        shares = []
        clusters = []
        for area in reversed(areas):  # The models of the last steps are still at hand.
            others = [other for other in areas if other is not area]
            final = self.judged(area.window, area.test, others)
            own = round_.fit.describe(study.within(area.window), settings.sign, len(areas), notes)
            clusters.append(judged(area.window, area.test, own | final.columns, settings))
            if area.is_significant and (posterior := self.joint.posterior(area.window)):
                shares.append(posterior.membership(len(study.sites), []))
        membership = np.max(shares, axis=0) if shares else round_.membership([])
        clusters.reverse()
        clusters[1:] = sorted(clusters[1:], key=lambda cluster: cluster.verdict == CHANCE)
        return clusters, membership


def with_published(listing: Listing, round_: Round, notes: Notes) -> dict[str, Any]:
    """The list once the published test's areas are added, and that test's own clusters."""
    settings = round_.settings
    published = []
    for window, test in round_.leaders(0, settings.max_clusters):
        is_significant = test["p_value"] <= settings.alpha
        own_test = {name: value for name, value in test.items() if name != "p_calibrated"}
        verdict = DIFFERS if is_significant else CHANCE
        published.append(Cluster(window, own_test, {}, is_significant, verdict))
        if is_significant and len(listing.areas) != settings.max_clusters:
            listing.add_published(window)
    clusters, membership = listing.described(notes)
    return {"clusters": clusters, "membership": membership, "published": published}
