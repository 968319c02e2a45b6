import pytest
from studies import Site


@pytest.fixture
def site(tmp_path):
    """The scans a and b, with a finished run."""
    site = Site(tmp_path)
    assert site.run().done == 2
    return site
