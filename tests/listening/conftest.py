import pytest

import played


@pytest.fixture
def figures():
    """Ask for this fixture to have the figures of a test's reports built."""


@pytest.fixture(autouse=True)
def no_figures(unrendered_figures, monkeypatch, request):
    if "figures" not in request.fixturenames and "slow" not in request.keywords:
        played.skip_figures(monkeypatch)
