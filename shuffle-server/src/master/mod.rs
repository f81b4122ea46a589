//! The block manager master. It knows the [`roster`] of servers, the [`apps`] with their tiles,
//! the [`books`] of what they use, and the [`pending`] removals. All of that is rebuilt from
//! heartbeats and renewals, so there is no log and no consensus.

mod admission;
mod apps;
mod books;
mod clones;
mod fanout;
mod object_store;
mod overview;
mod pending;
mod removal;
mod roster;
mod service;
mod skew;
mod state;
mod throughput;

use std::sync::Arc;
use std::time::Duration;

use faro_client::internal::Dialer;
use faro_proto::AppId;
use faro_proto::wire::pb::{self, master_server::MasterServer};
use parking_lot::Mutex;
use serde_json::json;

use crate::clock::Clock;
use crate::json_log::{JsonLog, timestamp};
use crate::security::Gate;
use books::Book;
use fanout::Fanout;
use state::State;
use throughput::History;

/// By then every live server has found a master that has just started.
const WARM_UP: Duration = Duration::from_millis(1500);

pub struct Master {
    incarnation: u64,
    clock: Arc<Clock>,
    state: Mutex<State>,
    fanout: Fanout,
    gate: Arc<Gate>,
    history: Mutex<History>,
    chargeback: JsonLog,
}

impl Master {
    /// Starts a master that knows nothing yet.
    pub fn start(gate: Arc<Gate>, dialer: Dialer, chargeback: JsonLog) -> Arc<Self> {
        let master = Arc::new(Self {
            incarnation: rand::random(),
            clock: Clock::start(),
            state: Mutex::new(State::new(rand::random())),
            fanout: Fanout::new(dialer, gate.clone()),
            gate,
            history: Mutex::default(),
            chargeback,
        });
        tokio::spawn(master.clone().sweep());
        master
    }

    pub fn service(self: &Arc<Self>, max_request_bytes: usize) -> MasterServer<Self> {
        MasterServer::from_arc(self.clone()).max_decoding_message_size(max_request_bytes)
    }

    /// Having no server is no reason: servers may need a ready master to find it by its name.
    pub fn unreadiness(&self) -> Option<&'static str> {
        (self.clock.now() < WARM_UP).then_some("the master has only just started")
    }

    fn live_servers(&self) -> Vec<pb::ServerRef> {
        self.state.lock().roster.live(self.clock.now())
    }

    async fn sweep(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let (finished, addresses) = {
                let (mut state, now) = (self.state.lock(), self.clock.now());
                self.history.lock().note(now, state.books.traffic);
                (state.sweep(now), state.roster.addresses())
            };
            self.fanout.keep_only(&addresses);
            for (app, book, ending) in finished {
                self.charge(&app, &book, ending);
            }
        }
    }

    fn charge(&self, app: &AppId, book: &Book, ending: &str) {
        self.chargeback.write(json!({
            "app": app.as_str(),
            "tenant": self.gate.tenants.get().of(app).0,
            "first_seen": timestamp(book.first_seen),
            "ending": ending,
            "written_bytes": book.amounts.written,
            "read_bytes": book.amounts.read,
            "peak_stored_bytes": book.peak_stored,
            "stored_byte_seconds": book.byte_seconds as u64,
        }));
    }
}
