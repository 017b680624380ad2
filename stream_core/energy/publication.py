"""Where a cut-point table or an energy equation comes from, and so whom it suits."""

from dataclasses import dataclass
from typing import Literal

from ingest.settings import TRUNK, WRISTS, Metric, Settings, Site
from stream_core.processor import Row
from stream_core.results import Epoch

Input = Metric | Literal["vector_counts_5s"]
INPUT_NAMES: dict[Input, str] = {
    "enmo_mg": "ENMO, mg",
    "mad_mg": "MAD, mg",
    "vertical_cpm": "vertical counts/min",
    "vector_cpm": "vector counts/min",
    "vector_counts_5s": "vector counts/5 s",
    "mims_per_min": "MIMS/min",
}

Population = Literal["adults", "children of 7 to 11"]
CHILDREN: Population = "children of 7 to 11"
_AGES: dict[Population, tuple[float, float]] = {"adults": (18, float("inf")), CHILDREN: (7, 12)}
_TOP_KMH = {"Vähä-Ypyä": 7.5, "Hildebrand": 8.0, "Freedson": 9.7, "Sasaki": 12.0, "Oliveira": 9.0}


@dataclass(frozen=True)
class Publication:
    """The study behind a table or an equation: its site, its input and its people."""

    citation: str
    site: Site | None
    metric: Input
    population: Population | None = "adults"

    @property
    def top_kmh(self) -> float | None:
        """The fastest pace on the level that its people were measured at."""
        return _TOP_KMH.get(self.citation.split()[0])

    @property
    def key(self) -> Metric:
        """Of the field that its input comes from."""
        return "vector_cpm" if self.metric == "vector_counts_5s" else self.metric

    def read(self, row: Epoch) -> float | None:
        """This source's input, from an epoch or a window."""
        if self.metric == "vector_counts_5s":
            return None if row["vector_cpm"] is None else row["vector_cpm"] / 12
        if self.metric == "mims_per_min" and "mims_settling" in row["flags"]:
            return None
        return row[self.metric]

    def misfits(self, settings: Settings) -> list[str]:
        """Flags for the ways in which this wearer is unlike the people studied."""
        flags, site = [], settings.known("site")
        if self.site not in (None, site):
            nearby = any(site in group and self.site in group for group in (TRUNK, WRISTS))
            flags.append("table_nearby_site" if nearby else "table_wrong_site")
        if self.population is not None and settings.age_y is not None:
            youngest, too_old = _AGES[self.population]
            if not youngest <= settings.age_y < too_old:
                flags.append("table_wrong_age")
        return flags

    def describe(self) -> Row:
        return {
            "source": self.citation,
            "site": self.site,
            "metric": self.metric,
            "population": self.population,
        }
