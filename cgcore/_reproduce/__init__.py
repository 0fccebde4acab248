"""The experiments of five papers, run with the papers' own settings."""

from cgcore._reproduce import _tables
from cgcore._support.names import resolve

TABLES = {
    "liu-zheng": _tables.liu_zheng,
    "fan-zhu-zhou": _tables.fan_zhu_zhou,
    "shareef-khatab-ismael": _tables.shareef_khatab_ismael,
    "belloufi-benzine": _tables.belloufi_benzine,
}
CITATIONS = {
    "liu-zheng": "Liu and Zheng (2011)",
    "fan-zhu-zhou": "Fan, Zhu and Zhou (2011)",
    "shareef-khatab-ismael": "Shareef, Khatab and Ismael (2016)",
    "belloufi-benzine": "Belloufi and Benzine (2013)",
    "fatemi-babaie-kafaki": "Fatemi and Babaie-Kafaki (2016)",
}


def find(name: str) -> str:
    """The paper that `name` stands for: all its authors, with or without the year, or the first alone."""
    spellings = {paper: paper for paper in CITATIONS} | {
        paper.partition("-")[0]: paper for paper in CITATIONS
    }
    with_year = {f"{paper}-{citation[-5:-1]}": paper for paper, citation in CITATIONS.items()}
    return with_year.get(name.lower()) or spellings[resolve(name, spellings, "paper")]
