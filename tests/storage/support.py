"""What must hold on every kind of store."""

import pytest


def check_rename(store):
    store.put("a", b"1")
    store.put("b", b"22")
    with pytest.raises(FileExistsError):
        store.rename("a", "b")
    assert store.files() == {"a": 1, "b": 2}
    store.rename("a", "vol0001/c")
    store.rename("b", "a")
    assert store.read_bytes("a", 0, 2) == b"22" and store.files() == {"a": 2, "vol0001/c": 1}
