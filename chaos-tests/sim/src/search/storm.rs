//! Schedules one round's faults, several at a time.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{sleep, timeout};

use super::faults::Striker;
use super::history::History;
use super::mix::Mix;
use crate::chance::{among, millis, one_in, pick};
use crate::{Machine, World};

/// How long a fault lies in wait for the worst moment.
const AMBUSH: Duration = Duration::from_secs(5);

/// Returns how many faults have struck, once all of them have ended.
pub async fn storm(world: &World, mix: &Mix, history: &History, engines: &[&Machine]) -> u64 {
    // Losses on many servers would leave no promise to check.
    let victims = (0..among(1..=2)).map(|_| pick(&world.servers()));
    let striker = Striker {
        world,
        history,
        engines,
        victims: victims.collect::<Vec<Rc<_>>>(),
        busy: RefCell::new(BTreeSet::new()),
        events: Cell::new(0),
        under_way: Cell::new(0),
    };
    let (turns, struck) = (among(2..=10), Cell::new(0));
    let strike_in_turn = async |_| {
        for _ in 0..turns {
            if one_in(3) {
                let _ = timeout(AMBUSH, history.worst_moment.notified()).await;
                sleep(millis(1..=50)).await;
            } else {
                sleep(millis(10..=2000)).await;
            }
            let has_struck = striker
                .strike(pick(&mix.faults), millis(50..=mix.longest_fault_ms))
                .await;
            struck.set(struck.get() + u64::from(has_struck));
        }
    };
    join_all((0..mix.faults_at_once).map(strike_in_turn)).await;
    struck.get()
}
