"""What a field teaches: trends, and priors for each star. It uses `solving`, which knows only its `Forecast`."""
