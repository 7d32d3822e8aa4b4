"""Synthetic business listings, clustered by a simple rule that makes realistic mistakes.

Each business is listed a few times, with the abbreviations, typos and gaps of different sources.
The rule groups listings by phone number, or by address if they have none. So it wrongly merges
neighbours who share a switchboard or a building, and wrongly splits a business with two numbers.
"""

from collections.abc import Iterator
from itertools import product
from random import Random
from typing import NamedTuple

from clustermend.data.similarity import prepare
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.records import join_fields, limit_fields, pack_record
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
_ABBREVIATIONS = {"Street": "St", "Avenue": "Ave", "Road": "Rd", "Boulevard": "Blvd"}
_AREA_CODES = (202, 212, 303, 312, 415, 503, 617, 702, 808, 907)
_FICTIONAL_LINES = range(100, 200)  # 555-0100 to 555-0199 are reserved for fiction.

# The chances of the three things that mislead the rule.
_SHARED_BUILDING_CHANCE = 0.15
_SECOND_PHONE_CHANCE = 0.15
_MISSING_PHONE_CHANCE = 0.07


class Listing(NamedTuple):
    """One listing. `cluster` is the rule's guess, and `truth` is the id of the real business."""

    id: str
    cluster: str
    truth: str
    name: str
    address: str
    phone: str


def synthetic_listings(businesses: int = 300, seed: int = 0) -> list[Listing]:
    """Return about three listings for each business. The same seed gives the same listings.

    There are enough fictional phone numbers for 500 businesses.
    """
    random = Random(seed)
    rows = list(_generate_rows(random, businesses))
    random.shuffle(rows)
    cluster_of_key: dict[str, str] = {}
    listings = []
    for number, (truth, name, address, phone) in enumerate(rows, 1):
        key = phone or " ".join(address.lower().split()[:2])
        cluster = cluster_of_key.setdefault(key, f"c{len(cluster_of_key) + 1}")
        listings.append(Listing(f"L{number:03}", cluster, truth, name, address, phone))
    return listings


def sample_dataset() -> Dataset:
    """Return the default synthetic listings with their text features, ready to load."""
    listings = synthetic_listings()
    columns = ("name", "address", "phone")
    rows = [(listing.name, listing.address, listing.phone) for listing in listings]
    embedder, vectors = TextEmbedder.fit([*map(join_fields, rows)])
    return Dataset(
        ids=[listing.id for listing in listings],
        clusters=[listing.cluster for listing in listings],
        truth=[listing.truth for listing in listings],
        texts=[", ".join(filter(None, row)) for row in rows],
        similarity=prepare(vectors),
        embedder=embedder.to_bytes(),
        columns=columns,
        text_columns=columns,
        records=[pack_record(limit_fields(columns, row)) for row in rows],
    )


def _generate_rows(random: Random, businesses: int) -> Iterator[tuple[str, str, str, str]]:
    """Yield each listing's business id, name, address and phone number, business by business."""
    names = random.sample(list(product(_NAMES.split(), _TRADES.split(","))), businesses)
    lines = random.sample(list(product(_AREA_CODES, _FICTIONAL_LINES)), 2 * businesses)
    phones = (f"{area}-555-0{line}" for area, line in lines)
    address = phone = ""
    for business, name in enumerate(names, 1):
        # A business that shares a building keeps the previous business's address and number.
        if not address or random.random() > _SHARED_BUILDING_CHANCE:
            street = f"{random.choice(_STREETS.split())} {random.choice(list(_ABBREVIATIONS))}"
            address = f"{random.randint(10, 2999)} {street}"
            phone = next(phones)
        numbers = [phone, next(phones)] if random.random() < _SECOND_PHONE_CHANCE else [phone]
        for _ in range(random.choice([1, 2, 2, 3, 3, 4, 5])):
            listed_phone = random.choice(numbers) if random.random() > _MISSING_PHONE_CHANCE else ""
            listed_name = _vary_name(random, " ".join(name))
            listed_address = _vary_address(random, address)
            yield f"b{business}", listed_name, listed_address, listed_phone


def _vary_name(random: Random, name: str) -> str:
    """Return a name as it is, in another style, or with a letter dropped or two swapped."""
    at = random.randrange(1, len(name) - 2)
    dropped = name[:at] + name[at + 1 :]
    swapped = name[:at] + name[at + 1] + name[at] + name[at + 2 :]
    return random.choice([name, name, name.upper(), f"The {name}", f"{name} LLC", dropped, swapped])


def _vary_address(random: Random, address: str) -> str:
    """Return an address with its last word in full or abbreviated."""
    start, kind = address.rsplit(" ", 1)
    return f"{start} {random.choice([kind, _ABBREVIATIONS[kind], _ABBREVIATIONS[kind] + '.'])}"
