"""The sentences that tell a reviewer why a split or a merge is suggested."""

from clustermend.suggestions.source import Finding

_HINT_SENTENCES = {
    ("placement", "split"): "A new item only just qualified for this cluster. ",
    ("placement", "merge"): "A new item's place was in doubt between these. ",
    ("sync", "split"): "The upstream would divide this cluster. ",
    ("sync", "merge"): "The upstream would join these. ",
}


def explain_finding(finding: Finding, first: str, second: str) -> str:
    """Explain a finding in words. `first` and `second` are names for the two items of its link."""
    link_similarity = _format(finding.link_similarity)
    link = f"{first} and {second}, at {link_similarity}"
    means = f"{_format(finding.mean_across)} on average"
    if within := [_format(mean) for mean in finding.means_within if mean is not None]:
        means += f", against {' and '.join(within)} within"
    if finding.means_within == (None, None):
        facts = f"{first} and {second} have a similarity of {link_similarity}."
    elif finding.kind == "split":
        facts = f"One part is like the rest by only {means}. The weak link is {link}."
    else:
        facts = f"They are alike by {means}. The closest are {link}."
    return _HINT_SENTENCES.get((finding.origin, finding.kind), "") + facts


def _format(similarity: float) -> str:
    """Format a similarity with two decimals, or with three digits if it is very small or large."""
    return f"{similarity:.2f}" if 0.1 <= abs(similarity) < 100 else f"{similarity:.3g}"
