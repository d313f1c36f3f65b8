"""Hartley and Whitt (1997): demand and supply shocks, by GMM."""
