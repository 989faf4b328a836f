"""Names and text as they are written in Spark SQL."""

from __future__ import annotations

import re


def quoted(name: str) -> str:
    """`name` as an identifier."""
    return "`" + name.replace("`", "``") + "`"


def literal(text: str) -> str:
    """`text` as a string. Nothing is escaped, since a session's settings change what escapes mean."""
    if re.fullmatch(r"[A-Za-z0-9_ .,-]*", text):
        return f"'{text}'"
    return f"CAST(X'{text.encode(errors='replace').hex()}' AS STRING)"
