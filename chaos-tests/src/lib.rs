//! Real Faro processes, and ways to hurt them. Everything here panics on failure, as tests want.
//!
//! A [`Cluster`] is made of [`Process`]es, each server behind a [`Proxy`] if need be. A [`Model`]
//! knows every byte that a map should have written. A [`Job`] writes and reads a shuffle by
//! that model, and a [`raw`] client misbehaves; the simulator's scenarios use those too.

mod authority;
mod cluster;
mod job;
mod model;
mod process;
mod proxy;
pub mod raw;
mod shape;
mod wait;

pub use authority::Authority;
pub use cluster::{Cluster, Node};
pub use job::{Job, KIB, MIB, ONE_LARGE_MAP, SMALL, Size, assert_refused, options, streaming};
pub use model::Model;
pub use process::{Footprint, Process};
pub use proxy::{Fault, Flow, Proxy};
pub use rustix::process::Signal;
pub use shape::{CLUSTER_SECRET, Shape};
pub use wait::{DEADLINE, HOUR, outlast, wait_until, within_deadline};
