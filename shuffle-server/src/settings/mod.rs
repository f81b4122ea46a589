//! Settings. Each is a flag that has a `FARO_*` variable, and that alone also makes it a key of the
//! settings [`file`] and a row of the [`reference`]. A flag beats a variable, which beats the file.

mod defaults;
mod file;
mod reference;
mod source;
mod tenants;
pub mod values;

pub use defaults::apply_file;
pub use reference::reference;
pub use source::Source;
pub use tenants::watch_tenants;
