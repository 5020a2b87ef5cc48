//! What every driver promises, and Parareal's own figures.

mod cases;
mod components;
mod edges;
mod faults;
mod forecast;
mod front_door;
mod long_runs;
mod mass;
mod norms;
mod parareal;
mod properties;
mod recovery;
mod resuming;
mod schedule;
mod work;
