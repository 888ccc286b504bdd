import math

from ecgstream.scoring import Score, match_beats, outside, score_beats


def test_a_beat_matches_once_and_the_nearest_wins():
    hits, partners = match_beats([100, 400], [60, 95, 130, 700], tolerance=54)
    assert (hits.tolist(), partners.tolist()) == ([0], [1])
    assert score_beats([100, 140], [125], 54) == Score(tp=1, fn=1, fp=0)


def test_the_edge_of_the_window_counts():
    assert score_beats([100, 300], [154, 355], 54) == Score(tp=1, fn=1, fp=1)


def test_shares():
    score = Score(90, 10, 0) + Score(0, 0, 30)
    assert (score.se, score.ppv, round(score.f1, 2)) == (90, 75, 81.82)
    assert math.isnan(score_beats([], [], 1).f1)


def test_spans_are_left_out():
    assert outside([1, 5, 9, 20], [(4, 9)]).tolist() == [True, False, False, True]
