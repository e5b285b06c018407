import io
import json
import zipfile
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.model_file import ModelFile

RNG = np.random.default_rng(0)
EXAMPLES = [
    Example({"pulse": RNG.normal(size=400), "shape": RNG.normal(size=3)}, label=label)
    for label in ("a", "[b] é", "a", "[b] é")
]


@cache
def original():
    method = get_method("dcc-net", epochs=1, width=2, encoders="causal")
    return ModelFile(method, method.fit(EXAMPLES), {"note": ["kept", None]})


@cache
def content():
    return original().to_bytes()


def rewritten(members=(), **header):
    """The file with some members or header fields replaced."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content())) as old, zipfile.ZipFile(buffer, "w") as new:
        kept = {name: old.read(name) for name in old.namelist()}
        kept["header.json"] = json.dumps(json.loads(kept["header.json"]) | header)
        for name, data in (kept | dict(members)).items():
            new.writestr(name, data)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def refusal(data):
    with pytest.raises(InputError, match=r"my\.model") as caught:
        ModelFile.from_bytes(data, "my.model")
    return caught.value


def test_a_round_trip_keeps_settings_card_answers_and_bytes():
    read = ModelFile.from_bytes(content(), "my.model")
    assert (read.method, read.card) == (original().method, original().card)
    assert read.model.classes == original().model.classes
    before, after = (file.model.predict(EXAMPLES).probabilities for file in (original(), read))
    assert np.array_equal(before, after)
    assert read.to_bytes() == content()


@given(st.floats(0, 1, exclude_max=True))
def test_a_cut_file_is_refused(share):
    assert refusal(content()[: int(share * len(content()))]).reason == "bad-model-file"


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(place, flip):
    damaged = bytearray(content())
    damaged[int(place * len(damaged))] ^= flip
    try:
        read = ModelFile.from_bytes(bytes(damaged), "my.model")
    except InputError:
        return
    assert read.to_bytes() == content()


@pytest.mark.parametrize(
    "changes",
    [
        {"format": "another"},
        {"version": "1"},
        {"settings": []},
        {"card": 5},
        {"members": {"header.json": b"[]"}},
        {"members": {"header.json": b"[" * 100_000}},
        {"members": {"labels.npy": b"text"}},
        {"members": {"labels.npy": npy(np.array("a"))}},
        {"members": {"network/weights/scale.npy": npy(np.array([np.nan, 1]))}},
        {"members": {"labels.npy": npy(np.array(["a", "b"], dtype=object))}},
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_wrong_or_pickled_contents_are_refused(changes):
    assert refusal(rewritten(**changes)).reason == "bad-model-file"


def test_foreign_files_are_refused():
    arrays = io.BytesIO()
    np.savez(arrays, weights=np.ones(3))
    for data in (b"", b"recording,subject\n", arrays.getvalue()):
        assert "not a glucopulse model file" in str(refusal(data))
    assert "glucopulse export" in str(refusal(b"\x1c\0\0\0TFL3" + bytes(100)))


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"version": 3}, "format version 3.*Upgrade"),
        ({"feature_version": 99}, "Upgrade"),
        ({"feature_version": 0}, "calibrate it again"),
        ({"method": "future-net"}, "future-net.*install the package"),
        ({"settings": {"depth": 3}}, "depth.*Upgrade"),
    ],
)
def test_a_file_from_another_version_names_the_remedy(changes, remedy):
    with pytest.raises(InputError, match=remedy):
        ModelFile.from_bytes(rewritten(**changes), "my.model")


def test_a_file_that_unpacks_past_the_limit_is_refused(monkeypatch):
    data = rewritten({"padding.npy": bytes(2**20)})
    monkeypatch.setattr("glucopulse.sdk.methods.model_file.MAX_FILE_BYTES", 2**20)
    assert refusal(data).reason == "too-large"
