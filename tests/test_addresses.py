"""An address in place of a file is refused as such, and no message holds its password or its token."""

import pickle
import traceback
from pathlib import Path

import pytest

import gridii
from tests.support import SPEC, THETA, write_spec

ADDRESSES = [
    "https://me:hunter2@127.0.0.1:1/a.csv?token=hunter2",
    "https:/me:hunter2@127.0.0.1:1/a.csv?token=hunter2",
    "ftp://me:my hunter2,/hunter2@127.0.0.1:1/a?id=1&key=hunter2.json",
]
PARAMETERS = " ".join(f"--{name} {value}" for name, value in THETA.items())
DOWNLOAD = "is an address, and not a file. Download it first"
UPLOAD = "not an address. Write it here"


@pytest.mark.parametrize("address", ADDRESSES)
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("forecast @", DOWNLOAD),
        ("forecast @ prices.csv --positions prices=1,b=2", DOWNLOAD),
        *((f"forecast prices.csv --{flag} @", DOWNLOAD) for flag in ("fit", "positions", "events", "predictors")),
        ("backtest @", DOWNLOAD),
        ("estimate @", DOWNLOAD),
        *((f"estimate prices.csv --{flag} @", DOWNLOAD) for flag in ("fit", "weight", "statistic")),
        *((f"estimate prices.csv --{flag} @", UPLOAD) for flag in ("save", "plot", "output")),
        (f"simulate {PARAMETERS} -n 9 -o @", UPLOAD),
        ("build @ --dry-run", DOWNLOAD),
        ("check default --spec @", DOWNLOAD),
        ("build spec.toml c.zarr --scheduler @", "not the address of a dask scheduler"),
        ("@", "No such command"),
        ("info default @", "extra argument"),
        ("check default --samples @", "not a valid integer"),
        ("check default --samples=@", "not a valid integer"),
    ],
)
def test_a_command_shows_no_secret(cli, prices_file, tmp_path, address, line, cause):
    write_spec(tmp_path / "spec.toml")
    done = cli(*(word.replace("@", address) for word in line.split()))
    assert done.exit_code
    assert cause in done.stderr
    assert "hunter2" not in done.output


def chain(error):
    """The error and all behind it, even those that a traceback leaves out."""
    return [error, *chain(error.__cause__ or error.__context__)] if error else []


@pytest.mark.parametrize("address", [*ADDRESSES, Path(ADDRESSES[0])])
@pytest.mark.parametrize(
    "call",
    [
        gridii.read_prices,
        gridii.load_fit,
        gridii.forecast,
        lambda address: gridii.forecast([address, address], positions=[1, 2]),
        lambda address: gridii.forecast({"a": address}, positions={"a": 1}),
        lambda address: gridii.build_cube(address, "c.zarr"),
        lambda address: gridii.build_cube(SPEC | {"model": {"simulator": address}}, "c.zarr"),
        lambda address: gridii.build_cube(SPEC | {"statistic": address}, "c.zarr"),
    ],
)
def test_a_call_holds_no_secret_in_its_chain_of_errors(address, call):
    with pytest.raises(gridii.GridiiError, match=DOWNLOAD) as caught:
        call(address)
    assert "hunter2" not in "".join(
        line for own in chain(caught.value) for line in traceback.format_exception_only(own)
    )


def test_the_address_of_a_cube_in_a_path_makes_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for call in gridii.open_cube, lambda store: gridii.build_cube(SPEC, store):
        with pytest.raises(gridii.CubeError, match=r"^s3:/bucket/c\.zarr is no path"):
            call(Path("s3://key:hunter2@bucket/c.zarr"))
    assert not list(tmp_path.iterdir())


def test_a_folder_with_a_colon_is_no_address(prices_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old:").mkdir()
    assert len(gridii.read_prices(prices_file.rename(tmp_path / "old:/prices.csv").relative_to(tmp_path)))


@pytest.mark.parametrize("kind", [gridii.DataError, gridii.EdgeWarning])
@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Not 'https://me:pw@host/a?key=pw'.", "Not 'https://host/a'."),
        ("/home/https:/me:p/w@host/a#pw: no such file", "/home/https:/host/a: no such file"),
        ("s3://bucket/a?versionId=3: write to me@host, at tcp://HOST:PORT or C:/data?", None),
    ],
)
def test_every_error_and_warning_leaves_secrets_out(kind, text, shown):
    assert str(pickle.loads(pickle.dumps(kind(text)))) == (shown or text)
