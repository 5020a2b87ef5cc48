//! Correction passes over the nodes of a step.
