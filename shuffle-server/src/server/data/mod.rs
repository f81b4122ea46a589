//! The data plane. A [`connection`] reads requests within the bounds of the [`heap`], and the
//! [`service`] carries them out.

mod connection;
mod heap;
mod service;

pub use connection::{linger, serve_data};
pub use service::DataService;
