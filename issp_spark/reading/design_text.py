"""A Design in sentences, for the report."""

from __future__ import annotations

from issp_spark.cells.levels import OTHERS
from issp_spark.reading.design import Design


def column_notes(design: Design) -> list[str]:
    notes = [f"The label is {design.label}."]
    for name, levels in design.categories.items():
        if design.formula is not None or not levels:
            continue  # the release's formula has its own notes on these
        rest = (
            f"{OTHERS} pools all other values" if OTHERS in levels else "rows with other values were skipped"
        )
        notes.append(f"The levels of {name} are compared with {levels[0]}; {rest}.")
    for name, (low, high) in design.clip.items():
        ends = [
            f"{word} {end:.12g}" for word, end in (("at least", low), ("at most", high)) if end is not None
        ]
        if ends:
            notes.append(f"{name} was clipped to {' and '.join(ends)}.")
    if design.weights is not None:
        notes.append(f"The rows are weighted by {design.weights}.")
    if design.privacy_id is not None:
        notes.append(f"A person is one value of {design.privacy_id}.")
    return notes
