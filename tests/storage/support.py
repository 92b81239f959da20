"""Writing to a store without the door, and what must hold on every kind of store."""

from jrc_archive.change.door import _editor_for as editor


def put(store, name, data):
    editor(store).put(name, data, replace=True)


def check_replace(store):
    put(store, "vol0001/a", b"1")
    put(store, "vol0001/b", b"22")
    editor(store).replace("vol0001/b", "vol0001/a")
    assert store.read_bytes("vol0001/a", 0, 2) == b"22" and store.files() == {"vol0001/a": 2}
