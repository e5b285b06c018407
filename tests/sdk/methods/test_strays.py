import numpy as np

from glucopulse.sdk.methods.strays import without_strays


def test_only_values_far_beyond_the_rest_are_moved():
    x = np.column_stack([np.r_[0:19, 26], np.r_[0:19, 28], np.r_[[0] * 19, 5]]).astype(float)
    assert without_strays(x)[-1].tolist() == [26, 18, 5]
    assert np.array_equal(without_strays(x)[:-1], x[:-1])


def test_too_few_rows_to_tell_a_stray_by_are_left_alone():
    x = np.r_[0:7, 1000.0][:, None]
    assert np.array_equal(without_strays(x), x)
