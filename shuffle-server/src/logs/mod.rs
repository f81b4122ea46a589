//! The process's logs. Each is a [`sink`], so that no reader can hold up the process or its exit.
//! The [`registry`] has all of them, and [`json`] writes the audit and chargeback records.

mod json;
mod registry;
mod sink;

pub use json::{JsonLog, timestamp};
pub use registry::{
    PATIENCE, RECORD, VITAL_RECORD, close, dropped_lines, exit, lost_records, note_lost_record,
    start,
};
pub use sink::{Line, Outlet, Sink};
