//! One suite for every [`Volume`](crate::Volume) and [`Memory`](crate::Memory).
//!
//! It cannot cut the power, so it cannot show that a sync makes anything durable.

mod files;
mod pattern;
mod service;
mod suite;

pub use suite::run;
