"""The metric suites, and the engines behind them, which take arrays and return numbers."""
