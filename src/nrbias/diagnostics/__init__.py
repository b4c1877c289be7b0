"""The other analyses of a nonresponse bias report. Each returns a DataFrame with design-based standard errors."""
