"""The sentences that tell a reviewer why a split or a merge is suggested."""

from clustermend.suggestions.source import Finding

_HINT_SENTENCES = {
    ("placement", "split"): "A new item only just qualified for this cluster. ",
    ("placement", "merge"): "A new item could have joined either of these clusters. ",
    ("sync", "split"): "The upstream would split this cluster. ",
    ("sync", "merge"): "The upstream would join these clusters. ",
}


def explain_finding(finding: Finding, first: str, second: str) -> str:
    """Explain a finding in words. `first` and `second` are names for the two items of its link."""
    hint = _HINT_SENTENCES.get((finding.origin, finding.kind), "")
    link_similarity = _format(finding.link_similarity)
    within = " and ".join(_format(mean) for mean in finding.means_within if mean is not None)
    if not within:  # Each side is a single item.
        return f"{hint}{first} and {second} have a similarity of {link_similarity}."
    across, link = _format(finding.mean_across), f"{first} and {second}, at {link_similarity}"
    if finding.kind == "split":
        return (
            f"{hint}The average similarity between two parts of this cluster is only {across}, "
            f"against {within} within the parts. The weak link is {link}."
        )
    return (
        f"{hint}The average similarity between these clusters is {across}, "
        f"against {within} within them. The closest two items are {link}."
    )


def _format(similarity: float) -> str:
    """Format a similarity with two decimals, or with three digits if it is very small or large."""
    return f"{similarity:.2f}" if 0.1 <= abs(similarity) < 100 else f"{similarity:.3g}"
