import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import engine

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


def unavailable(reason):
    """Skip on a developer's machine, but never in CI."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """No test, and no server that a test starts, autosaves to the user's folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KRIGEBOARD_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        give_up = pytest.fail if os.environ.get("KRIGEBOARD_REQUIRE_SHARED") else pytest.skip
        give_up("The folder ../shared, with data that may not be redistributed, is absent.")
    return folder


@pytest.fixture(scope="session")
def de_pm10():
    return engine.load("de-pm10")
