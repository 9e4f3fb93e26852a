"""Sample paths and logs, and the confidence intervals that they give. Everything here is float64."""
