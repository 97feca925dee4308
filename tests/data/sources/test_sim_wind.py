from tsgan_lab.data.sources.sim_wind import simulate_wind


def test_simulated_wind_is_positive_skewed_persistent_and_stronger_in_winter():
    wind = simulate_wind().iloc[:, 0]
    by_month = wind.groupby(wind.index.month).mean()
    assert wind.min() > 0 and wind.skew() > 0.4
    assert 0.45 < wind.autocorr() < 0.6
    assert by_month[1] > 1.3 * by_month[7]
    assert 0.01 < wind.isna().mean() < 0.03
