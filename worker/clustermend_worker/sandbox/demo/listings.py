"""Synthetic business listings, with the mistakes that a rule makes in grouping them.

Each business is listed a few times, with the abbreviations, typos and gaps of different sources.
The rule groups listings by phone number, else by address. So it joins neighbours who share a
switchboard or a building, and parts a business that has two numbers.
"""

from collections.abc import Iterator
from itertools import product
from random import Random
from typing import NamedTuple

from clustermend.data.similarity import prepare
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.records import kept_fields, pack_record, with_breaks
from clustermend_worker.features.text import TextEmbedder

_NAMES = (
    "Alder Amber Anchor Aspen Beacon Birch Bluebell Bramble Cobalt Copper Falcon Fennel Garnet "
    "Harbor Hazel Heron Indigo Juniper Kestrel Lantern Magpie Marigold Meadow Nutmeg Orchard "
    "Otter Pebble Quill Saffron Sparrow Thistle Tulip Walnut Willow"
)
_TRADES = (
    "Bakery,Bicycle Repair,Book Shop,Coffee House,Dental Clinic,Dry Cleaners,Florist,Hardware,"
    "Law Office,Music School,Noodle Bar,Opticians,Pet Supplies,Pharmacy,Pizzeria,Print Works,"
    "Tailors,Yoga Studio"
)
_STREETS = (
    "Bridge Canal Castle Chapel College Dock Ferry Forge Foundry Garden Granary Hill Lake Market "
    "Mill Museum Park Quarry Railway River Spring Station Summit Tower Union Valley Water Wharf"
)
_SHORT = {"Street": "St", "Avenue": "Ave", "Road": "Rd", "Boulevard": "Blvd"}
_AREA_CODES = (202, 212, 303, 312, 415, 503, 617, 702, 808, 907)
_FICTIONAL_LINES = range(100, 200)  # 555-0100 to 555-0199 belong to nobody.


class Listing(NamedTuple):
    """`cluster` is the rule's guess, and `truth` the business."""

    id: str
    cluster: str
    truth: str
    name: str
    address: str
    phone: str


def synthetic_listings(businesses: int = 300, seed: int = 0) -> list[Listing]:
    """About three listings for each of at most 500 businesses. A seed always gives the same."""
    random = Random(seed)
    found = list(_as_listed(random, businesses))
    random.shuffle(found)
    guesses: dict[str, str] = {}
    listings = []
    for number, (truth, name, address, phone) in enumerate(found, 1):
        key = phone or " ".join(address.lower().split()[:2])
        cluster = guesses.setdefault(key, f"c{len(guesses) + 1}")
        listings.append(Listing(f"L{number:03}", cluster, truth, name, address, phone))
    return listings


def sample_dataset() -> Dataset:
    listings, columns = synthetic_listings(), ("name", "address", "phone")
    rows = [(one.name, one.address, one.phone) for one in listings]
    embedder, vectors = TextEmbedder.fit([*map(with_breaks, rows)])
    return Dataset(
        ids=[one.id for one in listings],
        clusters=[one.cluster for one in listings],
        truth=[one.truth for one in listings],
        texts=[", ".join(filter(None, row)) for row in rows],
        similarity=prepare(vectors),
        embedder=embedder.to_bytes(),
        columns=columns,
        text_columns=columns,
        records=[pack_record(kept_fields(columns, row)) for row in rows],
    )


def _as_listed(random: Random, businesses: int) -> Iterator[tuple[str, str, str, str]]:
    names = random.sample(list(product(_NAMES.split(), _TRADES.split(","))), businesses)
    lines = random.sample(list(product(_AREA_CODES, _FICTIONAL_LINES)), 2 * businesses)
    phones = (f"{area}-555-0{line}" for area, line in lines)
    address = phone = ""
    for business, name in enumerate(names, 1):
        if not address or random.random() > 0.15:  # Else it shares the last one's building.
            street = f"{random.choice(_STREETS.split())} {random.choice(list(_SHORT))}"
            address, phone = f"{random.randint(10, 2999)} {street}", next(phones)
        numbers = [phone, next(phones)] if random.random() < 0.15 else [phone]
        for _ in range(random.choice([1, 2, 2, 3, 3, 4, 5])):
            known = random.choice(numbers) if random.random() > 0.07 else ""
            written = _vary_name(random, " ".join(name)), _vary_address(random, address)
            yield f"b{business}", *written, known


def _vary_name(random: Random, name: str) -> str:
    at = random.randrange(1, len(name) - 2)
    dropped = name[:at] + name[at + 1 :]
    swapped = name[:at] + name[at + 1] + name[at] + name[at + 2 :]
    return random.choice([name, name, name.upper(), f"The {name}", f"{name} LLC", dropped, swapped])


def _vary_address(random: Random, address: str) -> str:
    start, kind = address.rsplit(" ", 1)
    return f"{start} {random.choice([kind, _SHORT[kind], _SHORT[kind] + '.'])}"
