//! Newton's method, which makes any equation on a flat state implicit.
