//! What a store, a client or a node is handed in place of its process: the wall clock, randomness
//! and tasks. This crate serves Faro's own crates, and no part of it is promised to stay.
//!
//! A [`Host`] stands on a [`Machine`], which is the real one in production and another in the
//! simulator. Timers and [`Instant`](tokio::time::Instant)s come from the tokio runtime, whose clock
//! the simulator drives. Clippy bans all other ways to these things.
//!
//! ```
//! # #[tokio::main] async fn main() {
//! let host = faro_host::Host::real();
//! let _ = host.spawn("the sweeper", async { panic!("a bug") }).await;
//! let call = host.guard(async { Ok::<_, faro_host::Panic>(()) });
//! assert_eq!(call.await.unwrap_err().to_string(), "the sweeper panicked: a bug");
//! # }
//! ```

mod host;
mod machine;
mod panics;

pub use host::Host;
pub use machine::Machine;
pub use panics::Panic;
