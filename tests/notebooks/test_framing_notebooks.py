import pytest


def test_the_first_notebook_follows_its_parameters(run_notebook):
    exact, qna = run_notebook("00_start_here", "[list(waits.exact), list(waits.qna)]", arrival_rate=0.5, burstiness=1)
    poisson_waits = [0.5 * 0.25 / 0.75, 0.35 * 1.5 / (2 * 0.65)]
    assert exact == pytest.approx(poisson_waits) and qna == pytest.approx(poisson_waits)


def test_looser_promises_need_less_of_the_clinic(run_notebook):
    scanners, places, lost = run_notebook(
        "06_your_own_model", "[scanners.value, places.value, places.achieved]", routine_hours=12, turned_away=0.01
    )
    assert scanners == 3 and places < 25 and 0.008 < lost <= 0.01  # By default it takes 4 scanners and 36 places.
