import numpy as np
import pytest
from scipy.linalg import toeplitz

from ecgstream.codecs.binary import Reader
from ecgstream.codecs.fidelity import measure
from ecgstream.codecs.settings import Settings
from ecgstream.codecs.signature import bounded, fixed, published, refined
from ecgstream.codecs.signature.bank import Bank
from ecgstream.codecs.signature.excerpts import draw_excerpts
from ecgstream.errors import InputError
from ecgstream.sources.simulator import Episode, Simulator

UNSEEN = Simulator(fs=500, bpm=80, duration_s=6, seed=9).read()[:, 0]


def excerpts_of(*patients, seed=0):
    return draw_excerpts(((each.info.fs, each.blocks()) for each in patients), seed)


EXCERPTS = excerpts_of(Simulator(leads=3, duration_s=15, episodes=[Episode("gap", 2, 1)]))


def trial(codec, bank):
    """The size in bytes and the fidelity with which a bank codes an unseen patient."""
    coded = codec.encode(UNSEEN.copy(), Settings(max_error_uv=50, bank=bank), None)
    return len(coded), measure(UNSEEN, codec.decode(Reader(coded), len(UNSEEN), bank))


def test_a_signature_is_the_leading_eigenvector_of_the_autocorrelation():
    frames = np.random.default_rng(0).standard_normal((5, 16)).cumsum(axis=1)
    for frame, signature in zip(frames, published.leading_eigenvectors(frames), strict=True):
        matrix = toeplitz(np.correlate(frame, frame, "full")[15:])
        np.testing.assert_allclose(matrix @ signature, max(np.linalg.eigvalsh(matrix)) * signature)


def test_pruning_keeps_unlike_vectors_that_cover_the_rest():
    vectors = np.random.default_rng(0).standard_normal((1500, 6)).cumsum(axis=1)
    kept = published.prune(vectors, len(vectors))
    correlation = np.abs(np.corrcoef(kept, vectors))[: len(kept)]
    assert len(kept) < 0.6 * len(vectors)
    assert np.triu(correlation[:, : len(kept)], 1).max() < 0.98001
    assert correlation[:, len(kept) :].max(axis=0).min() > 0.97999
    np.testing.assert_array_equal(published.prune(vectors, 10), kept[:10])


@pytest.mark.parametrize("length", published.PAPER_SIZES)
def test_a_bank_of_each_length_serves_both_codecs(length):
    bank = Bank.from_bytes(published.train(EXCERPTS, length).to_bytes())
    assert bank.frame_length == length
    assert trial(fixed, bank)[1].prd < 30
    assert trial(bounded, bank)[1].max_error <= 0.05


def test_the_seed_fixes_the_bank():
    first, again, other = (published.train(EXCERPTS, 8, seed).digest for seed in (1, 1, 2))
    assert first == again != other


def test_refining_improves_both_codecs():
    plain = published.train(EXCERPTS, 8)
    better = Bank.from_bytes(refined.refine(plain, EXCERPTS, rounds=3).to_bytes())
    assert trial(fixed, better)[1].prd < 0.7 * trial(fixed, plain)[1].prd
    assert trial(bounded, better)[0] < 0.9 * trial(bounded, plain)[0]


def test_training_needs_signal():
    lost = Simulator(duration_s=5, episodes=[Episode("gap", 0, 5)])
    with pytest.raises(InputError, match="needs 100 frames of signal, not 0"):
        published.train(excerpts_of(lost), 16)
