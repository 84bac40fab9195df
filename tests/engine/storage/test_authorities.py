"""Which certificate authorities are trusted, for an HTTPS host and for S3."""

import shutil
import ssl
import subprocess
import sys

import pytest
import trustme

import gridii
from tests.engine.storage.mock_s3 import serving_s3
from tests.support import pack_cube

VARIABLES = "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "AWS_CA_BUNDLE", "SSL_CERT_FILE", "SSL_CERT_DIR"


@pytest.fixture(scope="module")
def host(reference, tmp_path_factory):
    """A service whose certificate is from the authority in the file ``pem``, with a public zip at ``urls``."""
    folder = tmp_path_factory.mktemp("tls")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "authority.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    pack_cube(reference, folder / "c.zip")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_CA_BUNDLE", str(folder / "authority.pem"))
        with serving_s3(context) as service:
            patch.undo()
            service.put("c.zip", (folder / "c.zip").read_bytes(), ACL="public-read")
            service.pem = folder / "authority.pem"
            service.urls = {"https": f"{service.url}/{service.bucket}/c.zip", "s3": f"s3://{service.bucket}/c.zip"}
            yield service


@pytest.fixture
def opens(host, reference, monkeypatch):
    """Opens the zip by one scheme, with the given variables and no other that names authorities."""

    def opens(scheme, **variables):
        for name in VARIABLES:
            monkeypatch.delenv(name, raising=False)
        for name, value in {"AWS_ENDPOINT_URL": host.url, "AWS_MAX_ATTEMPTS": 1, **variables}.items():
            monkeypatch.setenv(name, str(value))
        return gridii.open_cube(host.urls[scheme]).fingerprint == gridii.open_cube(reference).fingerprint

    return opens


@pytest.fixture
def hashed_folder(host, tmp_path):
    """A folder of authorities as OpenSSL reads one, with each named by the hash of its subject."""
    if not shutil.which("openssl") or sys.platform != "linux":
        pytest.skip("needs OpenSSL's folders")
    name = subprocess.check_output(["openssl", "x509", "-hash", "-noout", "-in", host.pem], text=True).strip()
    (tmp_path / "authorities").mkdir()
    shutil.copy(host.pem, tmp_path / "authorities" / f"{name}.0")
    return tmp_path / "authorities"


@pytest.mark.parametrize("scheme", ["https", "s3"])
class TestEitherScheme:
    def test_an_unknown_authority_is_refused(self, opens, scheme):
        with pytest.raises(gridii.CubeError, match=r"no trusted TLS connection.*_CA_BUNDLE"):
            opens(scheme)

    @pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"])
    def test_a_file_of_authorities_counts(self, opens, host, scheme, variable):
        assert opens(scheme, **{variable: host.pem})

    def test_a_named_bundle_is_trusted_alone(self, opens, host, tmp_path, scheme):
        trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
        with pytest.raises(gridii.CubeError, match="no trusted TLS connection"):
            opens(scheme, REQUESTS_CA_BUNDLE=tmp_path / "other.pem", SSL_CERT_FILE=host.pem)


@pytest.mark.parametrize(
    ("scheme", "variable"),
    [
        ("https", "REQUESTS_CA_BUNDLE"),
        ("https", "CURL_CA_BUNDLE"),
        ("s3", "REQUESTS_CA_BUNDLE"),
        ("s3", "AWS_CA_BUNDLE"),
    ],
)
@pytest.mark.parametrize("name", ["absent.pem", "text.pem"])
def test_a_wrong_bundle_is_blamed_on_its_variable(opens, tmp_path, scheme, variable, name):
    (tmp_path / "text.pem").write_text("no certificate")
    with pytest.raises(gridii.CubeError, match=f"{variable} names .*{name}, which is missing or lacks"):
        opens(scheme, **{variable: tmp_path / name})


def test_a_wrong_bundle_does_not_matter_without_tls(server, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "absent.pem")
    assert gridii.open_cube(f"{server.url}/cube.zip").spec["seed"] == 3


def test_the_systems_folder_of_authorities_counts_for_a_host_and_s3_takes_a_file(opens, hashed_folder):
    assert opens("https", SSL_CERT_DIR=hashed_folder)
    with pytest.raises(gridii.CubeError, match="AWS_CA_BUNDLE can name a file"):
        opens("s3", SSL_CERT_DIR=hashed_folder)
