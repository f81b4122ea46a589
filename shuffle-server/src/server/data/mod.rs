//! The data plane. A [`connection`] reads requests within the bounds of the [`heap`], and has the
//! [`service`] [`perform`] them. The [`forwarder`] sends slices on to their other replicas.

mod connection;
mod forwarder;
mod heap;
mod perform;
mod service;
mod strain;

pub use connection::{linger, serve_data};
pub use forwarder::Forwarder;
pub use service::DataService;
