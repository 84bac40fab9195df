"""``gridii check --at``."""

import json

import pytest

import gridii


@pytest.mark.filterwarnings("ignore::gridii.GridiiWarning")
def test_the_point_is_that_of_check_cube(cli, client):
    at = {"eta": 0.06, "phi": 0.04, "C": 1.0}
    expected = gridii.check_cube(at=at, n=500, samples=20, client=client, progress=False)
    words = ["-n", 500, "--samples", 20, "--scheduler", client.scheduler.address, "--json"]
    done = cli("check", "default", "--at", "eta=0.06, phi = 4e-2", "--at", "C=1", *words)
    assert json.loads(done.stdout)["table"]["eta"]["bias"] == pytest.approx(expected.table.loc["eta", "bias"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is not NAME=VALUE"),
        ("eta=0,06", "'06' is not NAME=VALUE"),
        ("eta=fast", "'eta=fast' is not a number"),
        ("eta=1,eta=2", "eta has two values"),
        ("eta=nan", "finite number"),
        ("etta=0.06", "The nearest is 'eta'"),
        ("eta=0.06", "lacks a value for phi"),
    ],
)
def test_a_wrong_point_is_refused(cli, text, cause):
    done = cli("check", "default", "--at", text)
    assert done.exit_code
    assert cause in done.stderr
