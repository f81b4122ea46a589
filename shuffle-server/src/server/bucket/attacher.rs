//! Looks in the object store for a map group's segments, when a master asks.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{BlockStore, Error};
use faro_host::Host;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::common::single_flight::SingleFlight;

/// A look that takes longer than this may end after its master has stopped waiting.
const SLOW: Duration = Duration::from_millis(700);

/// For this long after it ends, a slow look also answers the calls that follow it. Otherwise no call
/// on a slow bucket would ever be answered in time.
const LATE_ANSWER_LIFE: Duration = Duration::from_secs(3);

/// Looks outlast the calls that asked for them, so a bucket that hangs would collect any number.
const MAX_LOOKS: usize = 32;

pub struct Attacher {
    host: Host,
    store: BlockStore,
    looks: SingleFlight<pb::GroupRef, Result<(), Error>>,
    places: Arc<Semaphore>,
    ended_late: Mutex<HashMap<pb::GroupRef, Instant>>,
}

impl Attacher {
    pub fn new(host: Host, store: BlockStore) -> Self {
        Self {
            host,
            store,
            looks: SingleFlight::new(),
            places: Arc::new(Semaphore::new(MAX_LOOKS)),
            ended_late: Mutex::default(),
        }
    }

    pub async fn attach(self: &Arc<Self>, app: AppId, wanted: pb::GroupRef) -> Result<(), Error> {
        if self.has_ended_late(&wanted) {
            return Ok(());
        }
        let (attacher, key, asked_at) = (self.clone(), wanted.clone(), Instant::now());
        let look = async move {
            let shuffle = ShuffleId(wanted.shuffle);
            attacher.store.attach(&app, shuffle, wanted.group).await?;
            if asked_at.elapsed() > SLOW {
                attacher.ended_late.lock().insert(wanted, Instant::now());
            }
            Ok(())
        };
        let runner = (&self.host, &self.places);
        self.looks.see_through(key, runner, look).await
    }

    fn has_ended_late(&self, wanted: &pb::GroupRef) -> bool {
        let mut ended = self.ended_late.lock();
        ended.retain(|_, at| at.elapsed() < LATE_ANSWER_LIFE);
        ended.contains_key(wanted)
    }
}
