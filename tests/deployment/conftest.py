import pytest

from sandbox import Sandboxes


@pytest.fixture
def sandboxes(tmp_path):
    with Sandboxes(tmp_path) as sandboxes:
        yield sandboxes
