"""Hansen and Sargent (1981): continuous-time models from discrete data."""
