//! The iterations across slices.
