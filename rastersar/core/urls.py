"""Addresses on a server, and what others may see of them."""

import re

_URL = re.compile(r"(?i)(https?|s3|gs|az)://|/vsi(curl|s3|gs|az)/")


def is_url(path: str) -> bool:
    return _URL.match(path) is not None


def without_secrets(path: str) -> str:
    """For messages and results, which others will see.

    >>> without_secrets("https://me:word@example.org/a.tif?token=1")
    'https://example.org/a.tif'
    """
    return redacted(path) if is_url(path) else path


def redacted(text: str, query: str = "(?s:.*)") -> str:
    """`text` without the logins and queries of its URLs. `query` matches what follows a "?"."""
    # With a "?" before the "@", a login cannot be told from a query, so the host goes too.
    return re.sub(rf"(?<=//)(?:[^/]*\?[^/]*@{query}|[^/]*@)|\?{query}", "", text)
