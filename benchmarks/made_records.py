"""Synthetic records of shops. Each shop has a few records, which differ by typing errors."""

import numpy as np

_KINDS = ["Bakery", "Garage", "Books", "Dental", "Cafe", "Salon", "Market", "Pharmacy", "Studio"]
_ROADS = ["Street", "Road", "Lane", "Avenue", "Way"]


def shops(count, seed=0):
    """Return rows of id, cluster, name and address, in random order. Words follow Zipf's law."""
    random, sites = np.random.default_rng(seed), max(count // 3, 1)
    syllables = [
        c + v + end for c in "bcdfghjklmnprstvwz" for v in "aeiou" for end in ("", *"nrsl")
    ]
    words = ["".join(random.choice(syllables, 2 + n % 2)).title() for n in range(50_000)]
    weights = 1 / (np.arange(len(words)) + 20)
    chosen = random.choice(len(words), (sites, 3), p=weights / weights.sum()).tolist()
    numbers, rows = random.integers(1, 2000, sites).tolist(), []
    typos = random.integers(0, 120, (count, 2)).tolist()
    for row, site in enumerate(random.integers(sites, size=count).tolist()):
        first, second, street = (words[n] for n in chosen[site])
        name = f"{first} {second} {_KINDS[site % len(_KINDS)]}"
        address = f"{numbers[site]} {street} {_ROADS[site % len(_ROADS)]}"
        # The letter at each of these positions is dropped, unless the text is too short to have it.
        a, b = (at // 3 for at in typos[row])
        name, address = name[:a] + name[a + 1 :], address[:b] + address[b + 1 :]
        rows.append({"id": f"s{row}", "cluster": f"c{site}", "name": name, "address": address})
    return rows
