"""Kim (1990): predetermined and flexible wages."""
