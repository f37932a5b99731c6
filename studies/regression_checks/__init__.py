"""False alarms and power under the regression likelihoods."""
