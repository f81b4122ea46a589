//! Keeps apps from crowding each other out. [`quotas`] bound what they store, by the rules of
//! [`accounts`] and without [`old_copies`]. The [`fair_queue`] bounds what they have in service.

mod accounts;
mod fair_queue;
mod old_copies;
mod quotas;

pub use fair_queue::{Direction, FairQueue, Turn};
pub use old_copies::OldCopies;
pub use quotas::{Arrival, Quotas};
