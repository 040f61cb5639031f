"""The default estimator for sensors' time series: it learns the background and the errors with the rates."""
