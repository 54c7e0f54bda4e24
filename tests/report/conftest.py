import pytest


@pytest.fixture(autouse=True)
def unrendered_figures(monkeypatch, request):
    """Build each figure without rendering it, unless the test is slow or uses `rendered_figures`."""

    def build(figure, folder, **_):
        from matplotlib.figure import Figure

        figure.draw(Figure(layout="constrained"))

    if "slow" not in request.keywords and "rendered_figures" not in request.fixturenames:
        monkeypatch.setattr("bench.report.style.save", build)


@pytest.fixture
def rendered_figures():
    """Have the test's reports write their figures' files, which takes most of a report's time."""
