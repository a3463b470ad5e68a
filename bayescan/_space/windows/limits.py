"""Limits on the size of a window."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, listing, number_within, suggestion
from bayescan._space.sites.distance import TIE


@dataclass(frozen=True)
class Limits:
    min_share: float | None = None
    max_share: float | None = None
    min_sites: float | None = None
    max_sites: float | None = None
    min_individuals: float | None = None
    max_individuals: float | None = None
    min_radius: float | None = None
    max_radius: float | None = None
    min_area: float | None = None
    max_area: float | None = None

    @classmethod
    def checked(cls, options: dict[str, Any]) -> "Limits":
        names = [field.name for field in fields(cls)]
        values = {}
        for name, value in options.items():
            if name not in names:
                raise InputError(
                    f"{name} is not a limit on windows.{suggestion(name, names)} "
                    f"The limits are {listing(names, 10, quote=False)}."
                )
            if value is not None:
                values[name] = number_within(name, value, 0, 1 if "share" in name else math.inf)
        for least, most in zip(names[::2], names[1::2], strict=True):
            if values.get(least, 0) > values.get(most, math.inf):
                raise InputError(f"{least} is above {most}, which leaves no window. Swap them.")
        return cls(**values)

    def given(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def __and__(self, other: "Limits") -> "Limits":
        """The stricter of each limit."""
        merged = self.given()
        for name, value in other.given().items():
            stricter = max if name.startswith("min") else min
            merged[name] = stricter(merged.get(name, value), value)
        return Limits(**merged)

    def __str__(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.given().items())

    def words(self, people: str = "individuals") -> str:
        """The limits in prose, as in 'at most 50% of the individuals and at least 3 sites'."""
        forms = {
            "share": "{} {:.4g}% of the " + people,
            "sites": "{} {:,.0f} sites",
            "individuals": "{} {:,.0f} " + people,
            "radius": "a radius of {} {:g}",
            "area": "an area of {} {:g}",
        }
        parts = []
        for name, value in self.given().items():
            end, measure = name.split("_")
            bound = "at least" if end == "min" else "at most"
            parts.append(forms[measure].format(bound, value * (100 if measure == "share" else 1)))
        return " and ".join(parts)

    def restricts(self, measure: str) -> bool:
        return any(name.endswith(measure) for name in self.given())

    def bounds(self, total: float, n_sites: int) -> Array:
        """The least and the most individuals, sites, area and radius, bounds included."""
        given = self.given()

        def span(measure: str, scale: float = 1.0) -> Array:
            ends = given.get(f"min_{measure}", 0), given.get(f"max_{measure}", math.inf)
            return np.array(ends) * scale

        by_share = span("share", total)
        by_count = span("individuals")
        individuals = np.array([max(by_share[0], by_count[0]), min(by_share[1], by_count[1])])
        least_sites, most_sites = span("sites")
        sites = np.floor([least_sites + 1 - TIE, min(most_sites, n_sites - 1)])
        # Rounding must not shut out a window that lies on a limit.
        loose = np.array([1 - TIE, 1 + TIE])
        tight = np.array([1 - 1e-12, 1 + 1e-12])
        return np.array([individuals * tight, sites, span("area") * loose, span("radius") * loose])
