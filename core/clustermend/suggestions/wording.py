"""A finding's reason, in words."""

from clustermend.suggestions.source import Finding

_ORIGINS = {
    ("placement", "split"): "A new item only just qualified for this cluster. ",
    ("placement", "merge"): "A new item's place was in doubt between these. ",
    ("sync", "split"): "The upstream would divide this cluster. ",
    ("sync", "merge"): "The upstream would join these. ",
}


def reason(finding: Finding, first: str, second: str) -> str:
    """`first` and `second` name the items of its link."""
    within = " and ".join(_figure(mean) for mean in finding.within if mean is not None)
    means = f"{_figure(finding.across)} on average" + f", against {within} within" * bool(within)
    link = f"{first} and {second}, at {_figure(finding.closest)}"
    if finding.within == (None, None):
        facts = f"{first} and {second} have a similarity of {_figure(finding.closest)}."
    elif finding.kind == "split":
        facts = f"One part is like the rest by only {means}. The weak link is {link}."
    else:
        facts = f"They are alike by {means}. The closest are {link}."
    return _ORIGINS.get((finding.origin, finding.kind), "") + facts


def _figure(similarity: float) -> str:
    return f"{similarity:.2f}" if 0.1 <= abs(similarity) < 100 else f"{similarity:.3g}"
