import pickle

import numpy as np

from stream_core.series import Series


def filled(seconds):
    series = Series(keep_s=5, columns=1)
    for t_s in np.arange(10 * seconds).reshape(-1, 5) / 10:
        series.append(t_s, t_s[:, None])
    return series


def test_a_pickle_holds_what_is_kept_and_no_spare_room():
    assert len({len(pickle.dumps(filled(seconds))) for seconds in range(7, 30)}) == 1
    series = pickle.loads(pickle.dumps(filled(20)))
    series.append(np.array([20.0]), np.array([[20.0]]))
    assert series.between(15, 21)[:, 0].tolist() == (np.arange(150, 201) / 10).tolist()
    assert not len(pickle.loads(pickle.dumps(filled(0))).between(0, 1))


def test_rows_that_are_taken_back_can_be_written_anew():
    series = filled(2)
    assert len(series.times(1.5, 2)) == 5
    series.drop(3)
    assert series.times(1.5, 2).tolist() == [1.5, 1.6]
    series.new_rows(np.array([1.65]))[:] = 7
    assert series.between(1.5, 2)[:, 0].tolist() == [1.5, 1.6, 7]
