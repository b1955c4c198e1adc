from itertools import count

import pytest

from fixengine.dictionary import load


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes as a new file."""
    numbers = count(1)

    def write(content, suffix=".toml"):
        path = tmp_path / f"venue{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def venue(write):
    """Loads the changes to a bundled version."""
    return lambda text, extends="FIX.4.4": load(write(f'extends = "{extends}"\n{text}'))
