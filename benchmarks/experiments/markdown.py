"""Format Markdown tables, and put them into a page between HTML comments."""

import re
from numbers import Integral


def table(header, *rows, labels=1):
    """Return a Markdown table. The first `labels` columns are aligned left, the others right."""
    rule = ["---" if column < labels else "--:" for column in range(len(header))]
    cells = (
        [f"{cell:,}" if isinstance(cell, Integral) else str(cell) for cell in row]
        for row in (header, rule, *rows)
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def fill(page, tables):
    """Return the page with each table between its marks, `<!-- NAME -->` and `<!-- end -->`."""
    for name, text in tables.items():
        place = re.search(f"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        if place is None:
            raise ValueError(f"the page has no place marked <!-- {name} -->")
        page = f"{page[: place.start(1)]}\n{text}\n\n{page[place.end(1) :]}"
    return page
