"""Host names, as settings and headers give them."""

from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def name_in(authority: str) -> str:
    """The host of `host:port`, or nothing if it has more than that."""
    with suppress(ValueError):
        if (parts := urlsplit(f"//{authority}")).netloc == authority and "@" not in authority:
            return parts.hostname or ""
    return ""


def address_of(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
