"""Published cut-point tables. To add one, add a line to `CUT_POINTS`."""

from dataclasses import dataclass

from stream_core.energy.publication import CHILDREN, Publication

CLASSES = ("sedentary", "light", "moderate", "vigorous")


@dataclass(frozen=True)
class CutPoints:
    """The values of one metric at which the intensity classes start."""

    source: Publication
    starts: tuple[float | None, float, float | None]  # of light, moderate, vigorous; None if not published


_HILDEBRAND, _OLIVEIRA = "Hildebrand 2014, 2016", "Oliveira 2023"
_GENEACTIV = f"{_HILDEBRAND}, for GENEActiv"

# A table goes with the equation of the same name, where there is one.
CUT_POINTS = {
    "vaha_ypya": CutPoints(Publication("Vähä-Ypyä 2015", "hip", "mad_mg"), (22.5, 91, 414)),
    "hildebrand_hip": CutPoints(Publication(_HILDEBRAND, "hip", "enmo_mg"), (47.4, 69.1, 258.7)),
    "hildebrand_wrist": CutPoints(Publication(_HILDEBRAND, "wrist", "enmo_mg"), (44.8, 100.6, 428.8)),
    "hildebrand_child_hip": CutPoints(
        Publication(_HILDEBRAND, "hip", "enmo_mg", CHILDREN), (63.3, 142.6, 464.6)
    ),
    "hildebrand_child_wrist": CutPoints(
        Publication(_HILDEBRAND, "wrist", "enmo_mg", CHILDREN), (35.6, 201.4, 707)
    ),
    "geneactiv_hip": CutPoints(Publication(_GENEACTIV, "hip", "enmo_mg"), (46.9, 68.7, 266.8)),
    "geneactiv_wrist": CutPoints(Publication(_GENEACTIV, "wrist", "enmo_mg"), (45.8, 93.2, 418.3)),
    "geneactiv_child_hip": CutPoints(
        Publication(_GENEACTIV, "hip", "enmo_mg", CHILDREN), (64.1, 152.8, 514.3)
    ),
    "geneactiv_child_wrist": CutPoints(
        Publication(_GENEACTIV, "wrist", "enmo_mg", CHILDREN), (56.3, 191.6, 695.8)
    ),
    "freedson": CutPoints(Publication("Freedson 1998", "hip", "vertical_cpm"), (100, 1952, 5725)),
    "troiano": CutPoints(Publication("Troiano 2008", "hip", "vertical_cpm"), (100, 2020, 5999)),
    "sasaki": CutPoints(Publication("Sasaki 2011", "hip", "vector_cpm"), (None, 2690, 6167)),
    "montoye": CutPoints(Publication("Montoye 2020", "wrist", "vector_cpm"), (2860, 3941, None)),
    "oliveira_hip_counts": CutPoints(Publication(_OLIVEIRA, "hip", "vector_counts_5s"), (10, 215, 373)),
    "oliveira_hip_mad": CutPoints(Publication(_OLIVEIRA, "hip", "mad_mg"), (6, 64, 245)),
    "oliveira_hip_enmo": CutPoints(Publication(_OLIVEIRA, "hip", "enmo_mg"), (45, 58, 147)),
    "oliveira_dominant_counts": CutPoints(
        Publication(_OLIVEIRA, "wrist_dominant", "vector_counts_5s"), (393, 633, 774)
    ),
    "oliveira_dominant_mad": CutPoints(Publication(_OLIVEIRA, "wrist_dominant", "mad_mg"), (77, 168, 247)),
    "oliveira_dominant_enmo": CutPoints(Publication(_OLIVEIRA, "wrist_dominant", "enmo_mg"), (54, 104, 193)),
    "oliveira_wrist_counts": CutPoints(Publication(_OLIVEIRA, "wrist", "vector_counts_5s"), (282, 419, 687)),
    "oliveira_wrist_mad": CutPoints(Publication(_OLIVEIRA, "wrist", "mad_mg"), (82, 160, 261)),
    "oliveira_wrist_enmo": CutPoints(Publication(_OLIVEIRA, "wrist", "enmo_mg"), (47, 105, 215)),
}
