//! Faro's promises that depend on timers, each tried in the simulator under a few seeds.

mod cluster;
mod draining;
mod fixture;
mod labels;
mod leases;
mod masters;
mod named_blocks;
mod one_content;
mod reads;
mod removal;
mod repair;
mod restarts;
mod starvation;
mod writes;
