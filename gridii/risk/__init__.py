"""Solution and sample → volatility, forecasts and residual tests."""
