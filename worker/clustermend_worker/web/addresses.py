"""Helpers for the host names that appear in settings and in headers."""

from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit


def is_loopback(host: str) -> bool:
    """Return whether a host is `localhost` or a loopback IP address."""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def host_of(authority: str) -> str:
    """Return the host in `host` or `host:port`, or "" if the text has any other form."""
    with suppress(ValueError):
        parts = urlsplit(f"//{authority}")
        if parts.netloc == authority and "@" not in authority:
            return parts.hostname or ""
    return ""


def http_url(host: str, port: int) -> str:
    """Return the URL of a host and port, with brackets around an IPv6 address."""
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
