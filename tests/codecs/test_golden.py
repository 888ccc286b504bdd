import json
from importlib import resources

import numpy as np
import pytest

from ecgstream.codecs.signature.bank import default_bank
from ecgstream.store.archive import open_archive
from tests.codecs import reference_decoder
from tests.codecs.make_golden import BANK, EXPECTED, GOLDEN, describe, fingerprint

FILES = json.loads(EXPECTED.read_text())


@pytest.fixture(scope="module")
def reference_banks():
    shipped = resources.files("ecgstream.codecs.signature") / "mitdb-16.bank"
    return [reference_decoder.read_bank(path.read_bytes()) for path in (shipped, BANK)]


@pytest.mark.parametrize("name", FILES)
def test_stored_files_decode_to_the_same_bits(name):
    assert describe(GOLDEN / name) == FILES[name]


@pytest.mark.parametrize("name", FILES)
def test_a_decoder_written_from_the_specification_agrees(name, reference_banks):
    is_frame = name.endswith(".frame")
    decode = reference_decoder.decode_frame if is_frame else reference_decoder.decode_archive
    header, leads = decode((GOLDEN / name).read_bytes(), reference_banks)
    samples = np.array(leads).T
    assert {**header, "rows": len(samples), "sha256": fingerprint(samples)} == FILES[name]


def test_the_stored_signature_archive_is_within_its_bound_of_the_lossless_one():
    (exact,), (bounded,) = (
        open_archive(GOLDEN / f"{name}.ecgz").blocks() for name in ("lossless", "signature")
    )
    np.testing.assert_allclose(bounded.samples, exact.samples, atol=0.05, rtol=0)


def test_the_shipped_bank_has_the_papers_size_and_its_credit():
    bank = default_bank()
    assert (bank.signatures.shape, bank.envelopes.shape) == ((16, 16), (1024, 16))
    assert "MIT-BIH" in bank.credit
