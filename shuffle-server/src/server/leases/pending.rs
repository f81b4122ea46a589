//! The removals that some server has missed. Every server remembers the list for masters that
//! restart, and the one that missed a removal carries it out when it hears of it.

use faro_proto::wire::pb;
use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Default)]
pub struct PendingRemovals(Mutex<Option<(Vec<pb::PendingRemoval>, Instant)>>);

impl PendingRemovals {
    /// Takes a master's list, and returns those of its removals that `server` missed.
    pub fn hear(&self, removals: Vec<pb::PendingRemoval>, server: u64) -> Vec<pb::PendingRemoval> {
        let own = removals.iter().filter(|missed| missed.server_id == server);
        let own = own.cloned().collect();
        *self.0.lock() = Some((removals, Instant::now()));
        own
    }

    /// The list, for a master that may not have it.
    pub fn report(&self) -> Vec<pb::PendingRemoval> {
        let (mut removals, heard_at) = match &*self.0.lock() {
            Some((removals, heard_at)) => (removals.clone(), *heard_at),
            None => return Vec::new(),
        };
        let age_ms = heard_at.elapsed().as_millis() as u64;
        for removal in &mut removals {
            removal.remaining_ms = removal.remaining_ms.saturating_sub(age_ms);
        }
        removals
    }
}
