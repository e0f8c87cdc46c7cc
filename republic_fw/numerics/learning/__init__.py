"""What a field of stars teaches about each of them. It may use `solving`, which knows it only as a `Forecast`."""
