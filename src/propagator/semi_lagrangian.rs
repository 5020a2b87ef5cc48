//! Steps that follow the flow.
