"""The linear model of the systematics: its terms, its normal equations and its variances."""
