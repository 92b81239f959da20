"""Known answers from the program of the paper's author."""

import json
from pathlib import Path

import pytest

from jrc_archive.codec import Code, Packet, decode

from . import reference

VECTORS = Path(__file__).resolve().parents[3] / "shared" / "vectors"


@pytest.mark.skipif(not VECTORS.is_dir(), reason="the author's vectors are not in ../shared/vectors")
@pytest.mark.parametrize("n", [3, 4, 8])
def test_authors_vectors(n: int) -> None:
    vector = json.loads((VECTORS / f"encode-n{n}.json").read_text())
    f, message = [int(word, 16) for word in vector["f"]], bytes.fromhex(vector["message"])
    initial, final = int(vector["initial_state"], 16), int(vector["final_state"], 16)
    packets = [bytes.fromhex(packet) for packet in vector["packets"]]
    code = Code(f, initial_state=initial)
    sent = code.encode(message)
    assert reference.encode_message(f, message, initial, 1) == (packets, final)
    assert (code.n, list(sent.packets), sent.final_state) == (n, packets, final)
    some = [Packet(7 * i, packets[7 * i]) for i in range(n + 1)]
    assert decode(code, some, len(message), final_state=final).message == message
