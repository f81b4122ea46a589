//! When a server deletes data. The [`table`] has a [`lease`] for each app in the store, and
//! [`pending`] has the removals that some server has missed.

mod lease;
mod pending;
mod table;

pub use lease::{Lease, addresses_by_name};
pub use pending::PendingRemovals;
pub use table::LeaseTable;
