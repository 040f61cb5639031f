import pytest

import plume


@pytest.mark.parametrize(
    "call",
    [
        lambda path: plume.reconstruct(path, path),
        lambda path: plume.hysplit.tcsolve(path),
        lambda path: plume.hysplit.c2array(path),
        lambda path: plume.hysplit.read_cdump(path),
    ],
)
def test_plumes_functions_raise_plumes_error(tmp_path, call):
    with pytest.raises(plume.InputError, match="no such file"):
        call(tmp_path / "absent")


def test_a_faulty_rate_is_named_and_users_text_is_left_alone():
    problem = [[1, 0], [0, 1]], [1, 2]
    with pytest.raises(plume.InputError, match="Source 'source_2' has the lower bound 3"):
        plume.solve(*problem, lower=[0, 3], upper=2)
    with pytest.raises(plume.InputError, match="upper names 'rate 7', which is not a source"):
        plume.solve(*problem, upper={"rate 7": 2})
