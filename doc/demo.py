"""A report on the fall in the Nile's flow."""

from sklearn_threshold import ThresholdRegressor, analyze
from sklearn_threshold.datasets import load_nile

model = ThresholdRegressor(threshold_variable="year", regressors=[])
report = analyze(model, load_nile(as_frame=True).frame, "flow", random_state=0)
report.save("nile.html")
print(report, "The whole report, with its figures, is in nile.html.", sep="\n\n")
