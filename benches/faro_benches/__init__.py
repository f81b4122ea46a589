"""`make bench`: takes Faro's targets side by side with their baselines.

A part measures named series of samples. A target is the ratio of two series' medians.

- `sampling`: series, and taking turns; `results` keeps them as JSON.
- The parts are listed in `__main__`. Those that run Spark stand on `spark_pair`.
- `programs`: `faro bench`, fio and the plain TCP copy.
- `targets` judges the series; `report` prints them, and `chart` draws them.
"""
