"""Networks fitted to a table: conjugate posteriors, prediction and sampling."""
