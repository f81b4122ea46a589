//! One seed's search for a broken promise.
//!
//! The seed draws a [`mix`], and then some [`rounds`]. In each, a [`storm`] of [`faults`] strikes
//! while every [`worker`] runs a [`job`] of [`shuffle`]s and [`names`]. The [`history`] of the faults
//! says which promises still hold. Once all is calm, the workers check those, and the [`census`]
//! checks the servers.

mod census;
mod faults;
mod history;
mod job;
mod mix;
mod names;
mod rounds;
mod shuffle;
mod storm;
mod worker;

pub use rounds::search;
