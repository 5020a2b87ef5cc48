//! Collocation rules and their approximations, as coefficients.
