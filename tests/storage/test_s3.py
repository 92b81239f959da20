"""Media on S3, against a moto server."""

import functools
import itertools
from collections import Counter

import numpy as np
import pytest

import jrc_archive
from jrc_archive.change import upload
from jrc_archive.errors import UnreachableError
from jrc_archive.storage.remote.store import RemoteStore
from tests.extras import need
from tests.storage.support import check_replace, editor, put, refusal
from tests.support import contents, damaged, make_files

need("s3fs", "remote")
need("moto.server", "servers")

import boto3  # noqa: E402
import botocore.loaders  # noqa: E402
import fsspec.asyn  # noqa: E402

from tests.storage.s3_server import Server  # noqa: E402

MIB = 1 << 20
_numbers = itertools.count()
_one_loader = functools.cache(botocore.loaders.create_loader)  # or each client parses the API anew


class Bucket:
    """A new bucket, seen through another client than the one under test."""

    def __init__(self, server):
        self.server, self.name = server, f"bucket{next(_numbers)}"
        self.url = f"s3://{self.name}"
        self.client = boto3.client("s3", endpoint_url=server.url)
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, data):
        self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def upload(self, folder, prefix):
        for name, data in contents(folder).items():
            self.put(f"{prefix}/{name}", data)
        return f"{self.url}/{prefix}"

    def contents(self, prefix=""):
        keys = [
            o["Key"] for o in self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", [])
        ]
        return {
            key.removeprefix(prefix): self.client.get_object(Bucket=self.name, Key=key)["Body"].read()
            for key in keys
        }

    def open_uploads(self):
        return self.client.list_multipart_uploads(Bucket=self.name).get("Uploads", [])


@pytest.fixture
def server(monkeypatch):
    server = Server()
    monkeypatch.setattr("botocore.session.create_loader", _one_loader)
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    monkeypatch.setattr("fsspec.config.conf", {"s3": {"endpoint_url": server.url}})
    yield server
    server.stop()


@pytest.fixture
def bucket(server):
    return Bucket(server)


def is_packet_read(seen):
    return seen.method == "GET" and "p0" in seen.path


def write_in_groups(file, data, step=3 * MIB + 512):
    for start in range(0, len(data), step):
        stop = min(len(data), start + step)
        file.extend(stop)
        for at in reversed(range(start, stop, MIB)):
            file.write(at, memoryview(data)[at : min(stop, at + MIB)])


def test_an_archive_in_volumes_is_created_checked_listed_restored_and_not_overwritten(jrc, bucket):
    source, url = make_files("data", 600_000), f"{bucket.url}/off/site [2024]"
    created = jrc("create", source, "--to", url, "--packets", 8, "--volume-size", "1MB", "--json")
    assert created.code == 0 and created.json["volumes"] > 1
    written = bucket.contents()
    assert "off/site [2024]/vol0002/0002p000.jrc" in written
    assert jrc("verify", url, "--json").json["status"] == "intact"
    assert "data/file002" in jrc("list", url + "/").out
    assert jrc("restore", url, "--to", "out").code == 0
    assert contents("out/data") == contents(source)
    bucket.server.seen.clear()
    again = jrc("create", source, "--to", url)
    assert again.code == 1 and "already holds an archive" in again.err
    assert {seen.method for seen in bucket.server.seen} == {"GET"}
    assert jrc("verify", url, url + "/").code == 2


def test_joint_restore_with_a_local_medium_and_both_kinds_of_repair(jrc, bucket):
    source = make_files("data", 50_000)
    jrc_archive.create(source, ["A", "B"], packets=8)
    local, url = damaged("A", "A2", flips=2), bucket.upload(damaged("B", "B2", seed=1, flips=2), "B")
    bucket.client.delete_object(Bucket=bucket.name, Key="B/0001p009.jrc")
    restored = jrc("restore", url, local, "--to", "out", "--json")
    assert restored.code == 0 and restored.json["frames"]["joint"] > 0
    assert contents("out/data") == contents(source)
    assert jrc("repair", url, local, "--to", f"{bucket.url}/new", "--number", 1).code == 0
    assert bucket.contents("new/") == contents("A")
    assert jrc("repair", url, local).code == 0
    assert bucket.contents("B/") == contents("B") and contents(local) == contents("A")


def test_a_group_is_sent_in_parts_and_fetched_in_one_request_for_each_file(here, bucket, monkeypatch):
    monkeypatch.setattr(upload, "PART", MIB // 2)
    monkeypatch.setattr("moto.s3.models.S3_UPLOAD_PART_MIN_SIZE", MIB // 2)
    url = f"{bucket.url}/A"
    jrc_archive.create(make_files("data", 5 * MIB), url, packets=8)
    assert sum("partNumber" in seen.query for seen in bucket.server.seen) == 16
    assert jrc_archive.verify(url).status == "intact"
    reads = [(seen.path.rpartition("/")[2], seen.size) for seen in bucket.server.seen if is_packet_read(seen)]
    assert reads.pop(0) == ("0001p000.jrc", 8192)  # the sample that confirms the header
    assert sorted(reads) == [
        (name, len(data)) for name, data in bucket.contents("A/").items() if "p0" in name
    ]


def test_a_flaky_connection_costs_nothing_but_time(jrc, bucket):
    source, url, tries = make_files("data", 100_000), f"{bucket.url}/A", Counter()
    reading = itertools.cycle(["cut", "short", "drop", (503, "SlowDown"), (404, "NoSuchKey")])
    writing = itertools.cycle(["drop", (500, "InternalError")])

    def first_try_fails(seen):
        tries[seen] += 1
        if tries[seen] == 1 and (seen.size or seen.method != "GET"):
            return next(reading if seen.size else writing)

    bucket.server.fault = first_try_fails
    assert jrc("create", source, "--to", url, "--packets", 8).code == 0
    result = jrc("verify", url, "--deep", "--json")
    assert (result.code, result.json["status"], result.err) == (0, "intact", "")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("cut", "keeps failing"),
        ("short", "came instead of"),
        ((404, "NoSuchKey"), "keeps failing"),
        ((403, "AccessDenied"), "access is denied"),
        ((403, "InvalidObjectState"), "cold storage"),
        ((404, "NoSuchBucket"), "bucket does not exist"),
    ],
)
def test_a_lasting_failure_is_never_taken_for_decay(jrc, bucket, fault, words):
    jrc_archive.create(make_files("data", 30_000), "A", packets=8)
    url = bucket.upload("A", "A")
    bucket.server.seen.clear()
    bucket.server.fault = lambda seen: fault if is_packet_read(seen) else None
    for command in [["verify"], ["restore", "--to", "out"], ["repair"]] if fault == "cut" else [["verify"]]:
        result = jrc(*command, url, "--json")
        assert (result.code, result.json["status"]) == (1, "error")
        assert f"Cannot reach {url}" in result.err and words in result.err
    assert {seen.method for seen in bucket.server.seen} == {"GET"}


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ((401, "Unauthorized"), "access is denied"),
        ((403, "OfThisProviderAlone"), "access is denied"),
        ((400, "EntityTooLarge"), "was refused"),
        ((405, "MethodNotAllowed"), "access is denied"),
        ((501, "NotImplemented"), "was refused"),
        ((507, "StorageFull"), "was refused"),
    ],
)
def test_a_refusal_is_known_by_its_status(server, fault, words):
    server.fault = lambda _: fault
    assert words in refusal("s3://bucket/A", lambda store: put(store, "file", b"1"))


@pytest.mark.parametrize("fault", [(400, "RequestTimeout"), (400, "BadDigest"), (429, "TokenBucketEmpty")])
def test_what_may_pass_is_tried_again(bucket, fault):
    faults = iter([fault])
    bucket.server.fault = lambda _: next(faults, None)
    put(RemoteStore(bucket.url), "file", b"1")
    assert bucket.contents() == {"file": b"1"}


def test_a_certificate_that_nobody_vouches_for_is_refused(monkeypatch):
    server = Server(tls=True)
    monkeypatch.setattr("fsspec.config.conf", {"s3": {"endpoint_url": server.url}})
    try:
        assert "its certificate is not to be trusted" in refusal("s3://bucket/A")
    finally:
        server.stop()


def test_a_dead_server_is_unreachable(bucket):
    bucket.put("A/file", b"12345")
    store = RemoteStore(f"{bucket.url}/A")
    assert store.files() == {"file": 5}
    bucket.server.stop()
    store.will_read("file", 0, 5)
    for call in (lambda: store.read_bytes("file", 0, 5), store.files):
        with pytest.raises(UnreachableError, match="Check the connection"):
            call()
    with pytest.raises(OSError, match="keeps failing"):
        put(store, "other", b"1")


def test_a_rename_replaces_nothing(bucket):
    check_replace(RemoteStore(f"{bucket.url}/A [1]"))


def test_what_is_missing_is_named(jrc, bucket, monkeypatch):
    bucket.put("file", b"1")
    assert "bucket does not exist" in jrc("create", make_files("data"), "--to", "s3://absent/A").err
    assert "no such folder" in jrc("verify", f"{bucket.url}/absent").err
    assert "it is a file" in jrc("create", "data", "--to", f"{bucket.url}/file").err
    result = jrc("verify", "s3://key:se/cret@bucket/A", "--json")
    assert result.code == 2 and "cret" not in result.out + result.err
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "no valid credentials" in jrc("verify", f"{bucket.url}/A").err


def test_only_bytes_that_do_not_exist_read_as_zeros(bucket):
    for name in ("", "cut", "gone", "shorter", "vol0001/file", "other/file"):
        bucket.put(f"A/{name}", b"12345" if name else b"")
    store = RemoteStore(f"{bucket.url}/A")
    assert store.files() == {"cut": 5, "gone": 5, "shorter": 5, "vol0001/file": 5}
    bucket.put("A/cut", b"1")
    bucket.put("A/shorter", b"123")
    bucket.client.delete_object(Bucket=bucket.name, Key="A/gone")
    found = [store.read_bytes(name, 2, 4) for name in ("vol0001/file", "shorter", "cut", "gone", "never")]
    assert found == [b"345\0", b"3\0\0\0", bytes(4), bytes(4), bytes(4)]
    assert store.bytes_read == 4
    assert store.files() == {"cut": 1, "shorter": 3, "vol0001/file": 5}


@pytest.mark.parametrize("size", [upload.PART * 2, upload.PART + 4 * MIB + 1])
def test_a_large_file_streams_in_parts_and_appears_at_one_stroke(bucket, size):
    data, tries = np.random.default_rng(0).bytes(size), Counter()

    def first_answer_is_lost(seen):
        tries[seen] += 1
        if seen.method == "POST" and "uploadId" in seen.query:
            return "drop" if tries[seen] == 1 else (404, "NoSuchUpload")
        return "drop" if "partNumber=1" in seen.query and tries[seen] == 1 else None

    bucket.put("A/file", b"old")
    bucket.server.fault = first_answer_is_lost
    file = editor(RemoteStore(f"{bucket.url}/A")).create("file")
    write_in_groups(file, data)
    assert bucket.contents() == {"A/file": b"old"}
    file.commit()
    file.discard()
    assert bucket.contents() == {"A/file": data} and not bucket.open_uploads()
    assert sum("partNumber" in seen.query for seen in tries) == -(-size // upload.PART)


@pytest.mark.parametrize("failing", ["partNumber=1", "partNumber=2"])
def test_a_failed_upload_cannot_be_committed_and_leaves_nothing(bucket, failing):
    bucket.put("A/file", b"old")
    bucket.server.fault = lambda seen: (500, "InternalError") if failing in seen.query else None
    file = editor(RemoteStore(f"{bucket.url}/A")).create("file")
    write_in_groups(file, bytes(10 * MIB))
    for call in (file.commit, lambda: file.extend(11 * MIB), file.commit):
        with pytest.raises(OSError, match="keeps failing"):
            call()
    assert bucket.open_uploads()
    file.discard()
    assert bucket.contents() == {"A/file": b"old"} and not bucket.open_uploads()


def test_a_store_that_refuses_writes_fails_alone(jrc, bucket):
    jrc_archive.create(make_files("data", 30_000), ["A", "B"], packets=8)
    local, url = damaged("A", "A2", sectors=5), bucket.upload(damaged("B", "B2", sectors=5, seed=1), "B")
    bucket.server.fault = lambda seen: (403, "AccessDenied") if "PUT" in seen and "p0" in seen.path else None
    repaired = jrc("repair", local, url)
    assert repaired.code == 1 and f"Cannot repair {url}: access is denied" in repaired.err
    assert contents(local) == contents("A")
    created = jrc("create", "data", "--to", "C", "--to", f"{bucket.url}/D", "--json")
    assert created.code == 1 and created.json["media"] == ["C"]
    assert not bucket.contents("D/") and bucket.contents("B/0001p") == {
        name.removeprefix("0001p"): data for name, data in contents("B2").items() if "p0" in name
    }


@pytest.mark.parametrize(
    "arn",
    ["arn:aws:s3:us-east-1:123456789012:accesspoint/mine", "arn:aws:s3::123456789012:accesspoint/a.mrap"],
)
def test_an_access_point_is_the_bucket_of_its_requests(arn, server, monkeypatch):
    calls = []

    async def record(_, method, *__, **arguments):
        calls.append((method, arguments["Bucket"], arguments["Key"]))

    monkeypatch.setattr("s3fs.S3FileSystem._call_s3", record)  # so that no request leaves
    monkeypatch.setattr("s3fs.S3FileSystem.call_s3", fsspec.asyn.sync_wrapper(record))
    monkeypatch.setattr("s3fs.S3FileSystem.set_session", None)
    store = RemoteStore(f"s3://{arn}/photos@2020")
    put(store, "file", b"1")
    editor(store).remove("file")
    assert calls == [(method, arn, "photos@2020/file") for method in ("put_object", "delete_object")]
    assert store.location == f"s3://{arn}/photos@2020"
