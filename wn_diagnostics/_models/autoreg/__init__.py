"""Supports statsmodels' AutoReg, ARDL and UECM."""
