"""Addresses on a server, and what others may see of them."""

import re

_URL = re.compile(r"(?i)(https?|s3|gs|az)://|/vsi(curl|s3|gs|az)/")
# A comma starts a layer's key only before `word=`, so that WKT and PROJ strings may hold commas.
KEY_START = re.compile(r",\s*(?=[^\W\d][\w .-]*=)")
# What shows that a comma stood within an address after all.
_STILL_THE_ADDRESS = re.compile(
    r"(?is)[\w.-]*(token|sig|key|secret|pass|auth|cred)[\w.-]*=|.*&[\w.%-]+="
)


def is_url(path: str) -> bool:
    return _URL.match(path) is not None


def address_and_keys(layer: str) -> tuple[str, str]:
    """
    >>> address_and_keys("https://example.org/a?box=9,49&of=a,b=c&token=1,band=2")
    ('https://example.org/a?box=9,49&of=a,b=c&token=1', 'band=2')
    """
    login = re.search("://[^/]*@", layer)
    for comma in KEY_START.finditer(layer, login.end() if login else 0):
        address, keys = layer[: comma.start()], layer[comma.end() :]
        if not ("://" in address and "?" in address and _STILL_THE_ADDRESS.match(keys)):
            return address, keys
    return layer, ""


def without_secrets(layer: str) -> str:
    """A path or an address, with any keys, for messages and results, which others will see.

    >>> without_secrets("https://me:word@example.org/a.tif?box=1,2&token=1,band=2")
    'https://example.org/a.tif,band=2'
    """
    if "://" not in layer and not is_url(layer):
        return layer
    address, keys = address_and_keys(layer)
    return redacted(address) + f",{keys}" * bool(keys)


def redacted(text: str, query: str = "(?s:.*)") -> str:
    """`text` without the logins and queries of its URLs. `query` matches what follows a "?"."""
    # With a "?" before the "@", a login cannot be told from a query, so the host goes too.
    return re.sub(rf"(?<=//)(?:[^/]*\?[^/]*@{query}|[^/]*@)|\?{query}", "", text)
