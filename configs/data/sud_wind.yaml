# @package _global_
# Daily wind output of the Italian zone SUD in MWh, as Di Persio et al. 2024 publish it.
data:
  name: sud_wind
  source:
    name: sud_wind
    base_url: "https://raw.githubusercontent.com/nicolaf03/SDE-Net/b26fded1cde9c457ae809709ba183b400415ec80/data"
  horizon: 7
  # 2015–2020; January–September 2021; a week ahead from every day of October–December 2021.
  split: [2191, 273, 98]
  bounds: [0, null]
baselines: [climatology, ar1, seasonal_naive, linear]
