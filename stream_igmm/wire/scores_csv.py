"""Scores as CSV that is safe to open in a spreadsheet. New columns go at the end."""

from stream_igmm.engine.events import Scored
from stream_igmm.formatting import csv_cell

HEADER = (
    b"flight_id,log_likelihood,threshold,outlier,cluster,model_version,cluster_status,novelty,"
    b"pattern,pattern_name,uncertain_context\n"
)


def encode_rows(scored: Scored) -> bytes:
    rows = zip(scored.rows(), scored.uncertain_context, strict=True)
    return "".join(
        f"{csv_cell(flight_id)},{score},{r},{str(outlier).lower()},{','.join(map(str, rest))},"
        f"{csv_cell(pattern_name or '')},{csv_cell(', '.join(uncertain))}\n"
        for (flight_id, score, r, outlier, *rest, pattern_name), uncertain in rows
    ).encode()
