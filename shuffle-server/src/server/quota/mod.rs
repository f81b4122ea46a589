//! Keeps apps from crowding each other out. [`quotas`] bound what they store, by the rules of
//! [`accounts`], and the [`fair_queue`] bounds what they have in service.

mod accounts;
mod fair_queue;
mod quotas;

pub use fair_queue::{Direction, FairQueue, Turn};
pub use quotas::{Arrival, Quotas};
