"""The habits of S3, and of services that imitate it."""

import gzip
import random
from contextlib import suppress

import fsspec.config
import pytest

import gridii
from gridii.engine.storage.writer import target_of
from tests.support import SPEC, pack_cube


@pytest.fixture
def built(s3, client):
    return lambda name="c.zarr", chunk_nodes=16: gridii.build_cube(
        SPEC, f"s3://{s3.bucket}/{name}", client, chunk_nodes=chunk_nodes, progress=False
    )


@pytest.fixture
def unfinished(s3, built):
    def unfinished(name):
        s3.before = lambda request: "mean/c/0/3" in request.path and (403, "AccessDenied")
        with pytest.raises(gridii.CubeError, match="refused"):
            built(name)
        s3.before = lambda _: None

    return unfinished


def is_whole(cube, reference):
    local = gridii.open_cube(reference)
    return cube.fingerprint == local.fingerprint and cube.dataset.equals(local.dataset)


def test_a_build_outlasts_a_tenth_of_all_requests_failing(s3, built, reference):
    generator, failures = random.Random(1), []

    def failing(share):
        def fault(_):
            if generator.random() < share:
                failures.append(generator.choice([(500, "InternalError"), (503, "SlowDown")]))
                return failures[-1]
            return None

        return fault

    s3.before, s3.after = failing(0.1), failing(0.05)  # some fail after they have taken effect
    assert is_whole(built(), reference)
    assert len(failures) > 10


@pytest.mark.parametrize("error", [(500, "InternalError"), (503, "SlowDown")])
def test_failures_in_a_row_are_outlasted_as_far_as_the_user_allows(s3, built, monkeypatch, error):
    errors = [error] * 8
    s3.before = lambda request: request.method == "PUT" and errors and errors.pop()
    built()
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "3")
    errors += [error] * 8
    with pytest.raises(gridii.CubeError, match=f"{error[1]}, HTTP status {error[0]}"):
        built("other")
    assert len(errors) == 5


def test_a_key_is_no_pattern(s3, built, unfinished, reference):
    unfinished("run1.zarr")
    before = s3.keys()
    assert "run1.zarr/.gridii-work/0.json" in before
    for name in "run?.zarr", "run*", "run1.zarr#2", "run", "run%31.zarr", "ré un+1":
        target = target_of(f"s3://{s3.bucket}/{name}")
        assert target.names() == []
        with target.locked():
            target.write(".gridii-work/0.json", b"1")
            assert s3.keys() - before == {f"{name}/.gridii-lock", f"{name}/.gridii-work/0.json"}
            assert target.read(".gridii-work/0.json", 9) == b"1"
            target.remove(".gridii-work")
        assert s3.keys() == before
    assert is_whole(built("run[1].zarr"), reference)
    assert before < s3.keys()


def test_a_version_pins_the_cube(s3, build, built, store, tmp_path, returns):
    s3.client.put_bucket_versioning(Bucket=s3.bucket, VersioningConfiguration={"Status": "Enabled"})
    build(SPEC | {"seed": 8})
    versions, url = [], f"s3://{s3.bucket}/c.zip"
    for folder in store, tmp_path / "built.zarr":
        pack_cube(folder, tmp_path / "c.zip")
        versions.append(f"{url}?versionId={s3.put('c.zip', (tmp_path / 'c.zip').read_bytes())['VersionId']}")
    assert [gridii.open_cube(place).spec["seed"] for place in (url, *versions)] == [8, 3, 8]
    assert versions[0] in gridii.estimate(returns[:500], versions[0]).summary()
    built()
    for place, cause in (
        (f"{url}?versionId=absent", "no cube"),
        (f"s3://{s3.bucket}/c.zarr?versionId=1", "no cube"),
        (f"{url}?versionid=1", "no query but"),
    ):
        with pytest.raises(gridii.CubeError, match=cause):
            gridii.open_cube(place)
    with pytest.raises(gridii.BuildError, match=r"Leave \?versionId= out"):
        built("new?versionId=1")


def test_a_chunk_of_no_bytes_is_built_again(s3, built, unfinished, reference):
    unfinished("c.zarr")
    s3.put("c.zarr/mean/c/0/1/0/0", b"")
    assert is_whole(built(), reference)


def test_metadata_stored_as_gzip_is_unpacked(s3, store):
    for file in store.rglob("*"):
        with suppress(IsADirectoryError, PermissionError):
            s3.put(f"c/{file.relative_to(store).as_posix()}", gzip.compress(file.read_bytes()), ContentEncoding="gzip")
    assert is_whole(gridii.open_cube(f"s3://{s3.bucket}/c"), store)


def test_a_build_outlasts_the_consoles_empty_folder_a_lost_answer_and_404s_for_deletions(s3, built, reference):
    def as_google(request):
        key = request.path.removeprefix(f"/{s3.bucket}/")
        return request.method == "DELETE" and key not in s3.keys() and (404, "NoSuchKey")  # noqa: SIM118

    s3.put("c.zarr/", b"")
    errors = [(500, "InternalError")]  # for the lease, which is the first thing written
    s3.before, s3.after = as_google, lambda request: request.method == "PUT" and errors and errors.pop()
    assert is_whole(built(), reference)
    assert not any(".gridii" in key for key in sorted(s3.keys()))


@pytest.mark.parametrize(
    ("code", "cause"), [("AccessDenied", "is missing, or access"), ("ExpiredToken", "ExpiredToken.*credentials")]
)
def test_a_refusal_gives_its_code_and_a_cached_copy_stands_in(s3, store, code, cause):
    pack_cube(store, f"s3://{s3.bucket}/c.zip")
    gridii.open_cube(f"s3://{s3.bucket}/c.zip")
    s3.before = lambda _: (403, code)
    with pytest.raises(gridii.CubeError, match=cause):
        gridii.open_cube(f"s3://{s3.bucket}/other.zarr")
    with pytest.warns(gridii.CachedCubeWarning, match=code):
        gridii.open_cube(f"s3://{s3.bucket}/c.zip")


def test_pack_uploads_to_a_bucket_and_replaces_only_a_cube(s3, store, cli):
    url = f"s3://key:hunter2@{s3.bucket}/shared/c.zip"
    for _ in range(2):
        assert cli("pack", store, url).output == f"Wrote s3://{s3.bucket}/shared/c.zip.\n"
    assert is_whole(gridii.open_cube(url), store)
    s3.put("shared/c.zip", b"a thesis")
    assert "exists already" in cli("pack", store, url).output
    assert s3.client.get_object(Bucket=s3.bucket, Key="shared/c.zip")["Body"].read() == b"a thesis"
    assert cli("pack", store, url, "--force").exit_code == 0
    assert is_whole(gridii.open_cube(url), store)


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("https://me:hunter2@127.0.0.1:1/c.zip", "Pack into a local file, and upload"),
        ("gs://me:hunter2@bucket/c.zip", "not gs://"),
        ("s3://me:hunter2@absent/c.zip", "bucket of s3://absent/c.zip does not exist"),
        ("s3://me:hunter2@absent/c", "ends in .zip"),
        ("s3://me:hunter2@absent.zip", "names a bucket"),
        ("s3://me:hunter2@absent/c.zip?versionId=1", "Leave ?versionId= out"),
    ],
)
def test_pack_to_an_address_that_cannot_take_it_says_why(s3, store, cli, place, cause):
    output = cli("pack", store, place).output
    assert cause in output
    assert "hunter2" not in output


@pytest.mark.parametrize(("setting", "pays"), [(True, True), ("True", True), (False, False), ("False", False)])
def test_the_requester_pays_if_fsspec_says_so(s3, monkeypatch, setting, pays):
    payers = set()
    monkeypatch.setitem(fsspec.config.conf, "s3", {"requester_pays": setting})
    s3.before = lambda request: payers.add((request.method, request.headers.get("x-amz-request-payer")))
    target = target_of(f"s3://{s3.bucket}/c")
    with target.locked():
        target.write("file", b"1")
        assert target.read("file", 1) == b"1"
        target.remove("file")
    assert payers == {(method, "requester" if pays else None) for method in ("GET", "PUT", "DELETE")}


@pytest.mark.parametrize(("name", "secret"), [("key", "secret"), ("username", "password")])
def test_fsspecs_options_for_requests_and_for_botocore_count(s3, monkeypatch, name, secret):
    settings = {
        "s3_additional_kwargs": {"ServerSideEncryption": "AES256"},
        "config_kwargs": {"user_agent_extra": "mine"},
        name: "alias",
        secret: "dummy",
    }
    monkeypatch.setitem(fsspec.config.conf, "s3", settings)
    headers = []
    s3.before = lambda request: headers.append(dict(request.headers))
    target = target_of(f"s3://{s3.bucket}/c")
    target.put("file", b"1")
    assert target.read("file", 1) == b"1"
    assert [sent.get("X-Amz-Server-Side-Encryption") for sent in headers] == ["AES256", None]
    assert all(sent["User-Agent"].endswith("mine") and "=alias/" in sent["Authorization"] for sent in headers)


@pytest.mark.parametrize("setting", ["config_kwargs", "client_kwargs"])
@pytest.mark.parametrize("value", [{"misspelt": 1}, "text"])
def test_a_wrong_setting_of_fsspec_is_blamed(s3, monkeypatch, setting, value):
    monkeypatch.setitem(fsspec.config.conf, "s3", {setting: value})
    with pytest.raises(gridii.CubeError, match="settings cannot be used"):
        gridii.open_cube(f"s3://{s3.bucket}/c")
