"""Time exact arc probabilities against sumu."""
