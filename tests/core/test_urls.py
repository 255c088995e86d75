import pytest

from rastersar.core.urls import without_secrets


@pytest.mark.parametrize(
    "url",
    [
        "https://me:secret@example.org/a.tif?token=secret",
        "https://example.org/a.tif?user=me@example.org&token=secret",
        "https://example.org?user=me@example.org&token=secret",
        "https://me:secret?secret@example.org/a.tif",
    ],
)
def test_no_part_of_a_login_or_a_query_is_shown(url):
    assert "secret" not in without_secrets(url)
