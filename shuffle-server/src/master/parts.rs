//! Puts a master together from its parts.

use std::sync::Arc;

use faro_host::Host;
use faro_net::Dialer;

use super::chargeback;
use super::fanout::Fanout;
use super::overview::Overview;
use super::records::Records;
use super::service::MasterService;
use super::state::SharedState;
use super::sweeper::Sweeper;
use crate::logs::JsonLog;
use crate::security::Gate;

/// A running master: the parts that a port leads to.
pub struct Master {
    pub service: Arc<MasterService>,
    pub overview: Arc<Overview>,
    sweeper: Arc<Sweeper>,
}

impl Master {
    /// Starts a master that knows nothing yet.
    pub fn start(gate: Arc<Gate>, dialer: Dialer, chargeback: JsonLog, host: &Host) -> Self {
        let state = Arc::new(SharedState::new(host));
        let fanout = Arc::new(Fanout::new(dialer, gate.clone()));
        let records = Arc::new(Records {
            state: state.clone(),
            ended: Default::default(),
            tenants: gate.tenants.clone(),
        });
        let restored = records.clone();
        chargeback.read_back(chargeback::READ_BACK_BYTES, move |line| {
            if let Some(record) = chargeback::parse(line) {
                restored.ended.lock().add(record);
            }
        });
        let overview = Arc::new(Overview {
            host: host.clone(),
            started: host.unix_time(),
            records: records.clone(),
            state: state.clone(),
            fanout: fanout.clone(),
            tenants: gate.tenants.clone(),
            history: Arc::default(),
        });
        let sweeper = Arc::new(Sweeper {
            host: host.clone(),
            state: state.clone(),
            fanout: fanout.clone(),
            records,
            history: overview.history.clone(),
            chargeback,
        });
        host.spawn("the master's sweeper", sweeper.clone().run());
        let service = Arc::new(MasterService {
            incarnation: host.random(),
            gate,
            state,
            fanout,
            overview: overview.clone(),
        });
        Self {
            service,
            overview,
            sweeper,
        }
    }

    /// The master's part of a planned stop.
    pub async fn stop(&self) {
        self.sweeper.finish().await;
    }
}
