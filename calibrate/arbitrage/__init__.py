"""Capital structure arbitrage: the screen and the backtest."""
