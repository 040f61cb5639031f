import numpy as np
import pandas as pd
import pytest

import plume
from plume.cli.main import main


@pytest.mark.parametrize("kind", ["well-pad", "open-path", "landfill"])
def test_each_example_gives_back_its_own_rates(kind, tmp_path):
    case = plume.example(tmp_path, kind=kind)
    truth = pd.read_csv(tmp_path / "sources.csv").set_index("name")["rate [kg/h]"]
    rates = plume.invert(case).rates.set_index("source")["rate [kg/h]"]
    np.testing.assert_allclose(rates[truth.index], truth, rtol=0.2, atol=0.02 * truth.sum())
    assert "SIMULATED" in (tmp_path / "case.toml").read_text()
    np.testing.assert_allclose(plume.example(kind=kind).observations.value, case.observations.value)


def test_a_users_files_are_never_replaced(tmp_path, capsys):
    assert main(["example", str(tmp_path)]) == 0
    assert main(["example", str(tmp_path)]) == 0
    assert f"plume invert {tmp_path}" in capsys.readouterr().out
    (tmp_path / "weather.csv").write_text("mine")
    (tmp_path / "case.toml").unlink()
    assert main(["example", str(tmp_path)]) == 2
    assert (tmp_path / "weather.csv").read_text() == "mine" and not (tmp_path / "case.toml").exists()


def test_an_unknown_kind_lists_the_others():
    with pytest.raises(plume.InputError, match="well-pad, open-path, landfill"):
        plume.example(kind="mine")
