//! Who may do what. The [`gate`] checks each call's token against the cluster's secret or those of
//! the [`tenants`], and the [`audit`] log records actions and refusals.

mod audit;
mod gate;
mod tenants;

pub use audit::Audit;
pub use gate::{Caller, Gate, Need, TOKEN_LIFE};
pub use tenants::{Tenant, Tenants, tenant_of};
