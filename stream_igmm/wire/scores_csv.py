"""Scores as CSV that is safe to open in a spreadsheet. New columns go at the end."""

import re

from stream_igmm.engine.events import Scored

HEADER = (
    b"flight_id,log_likelihood,threshold,outlier,cluster,model_version,cluster_status,novelty,"
    b"pattern,pattern_name\n"
)

_FORMULA = re.compile(r"[\t\r]|\s*[=@]|\s*[+-](?!\d+\Z)")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def encode_rows(scored: Scored) -> bytes:
    return "".join(
        f"{_cell(flight_id)},{score},{r},{str(outlier).lower()},{','.join(map(str, rest))},"
        f"{_cell(pattern_name or '')}\n"
        for flight_id, score, r, outlier, *rest, pattern_name in scored.rows()
    ).encode()


def _cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text such as `=1+1`."""
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
