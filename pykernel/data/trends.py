"""The trends that a model, a test or `detrend` may be asked for, each with the names of its terms."""

TRENDS = {"n": (), "c": ("mean",), "ct": ("mean", "trend"), "ctt": ("mean", "trend", "trend2")}
