"""Metric suites, and the array-in, numbers-out engines behind them."""
