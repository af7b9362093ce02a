"""From a geometry to coefficients: least squares, the k-class, GMM, panels and nonlinear means."""
