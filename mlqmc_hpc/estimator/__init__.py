"""Statistics, sample allocation and bias. The estimator asks for blocks of samples and is told their sums."""
