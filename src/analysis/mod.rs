//! Cost models, stability functions and contraction bounds.
