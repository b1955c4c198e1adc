import pytest

from tests.codec.support import COMPILED, PYTHON


@pytest.fixture
def compiled():
    return COMPILED or pytest.skip("the compiled codec is not built")


@pytest.fixture(params=["python", "compiled"])
def codec(request):
    return PYTHON if request.param == "python" else request.getfixturevalue("compiled")
