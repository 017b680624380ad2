"""`kinelive fit`: from stages with measured VO₂ to an equation, cut-points and their report."""
