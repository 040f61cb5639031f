from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference and field data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "field").is_dir():
        pytest.skip("the reference and field data are not beside the checkout")
    return folder
