"""Made-up shops, each with a few records that differ by slips of the hand."""

import numpy as np

_KINDS = ["Bakery", "Garage", "Books", "Dental", "Cafe", "Salon", "Market", "Pharmacy", "Studio"]
_ROADS = ["Street", "Road", "Lane", "Avenue", "Way"]


def shops(count, seed=0):
    """Rows of id, cluster, name and address, in random order. Words follow Zipf's law."""
    random, sites = np.random.default_rng(seed), max(count // 3, 1)
    syllables = [
        c + v + end for c in "bcdfghjklmnprstvwz" for v in "aeiou" for end in ("", *"nrsl")
    ]
    words = ["".join(random.choice(syllables, 2 + n % 2)).title() for n in range(50_000)]
    weights = 1 / (np.arange(len(words)) + 20)
    chosen = random.choice(len(words), (sites, 3), p=weights / weights.sum()).tolist()
    numbers, rows = random.integers(1, 2000, sites).tolist(), []
    slips = random.integers(0, 120, (count, 2)).tolist()
    for row, site in enumerate(random.integers(sites, size=count).tolist()):
        first, second, street = (words[n] for n in chosen[site])
        name = f"{first} {second} {_KINDS[site % len(_KINDS)]}"
        address = f"{numbers[site]} {street} {_ROADS[site % len(_ROADS)]}"
        a, b = (at // 3 for at in slips[row])  # A letter is dropped, unless this lies past the end.
        name, address = name[:a] + name[a + 1 :], address[:b] + address[b + 1 :]
        rows.append({"id": f"s{row}", "cluster": f"c{site}", "name": name, "address": address})
    return rows
