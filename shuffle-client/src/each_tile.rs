//! Visits the tiles that some attempts write to, a few at a time.

use std::collections::BTreeMap;
use std::sync::Arc;

use faro_proto::Attempt;
use futures::{StreamExt, stream};

use crate::ShuffleHandle;
use crate::handle::Route;

const TILES_AT_ONCE: usize = 32;

/// `visit` gets those of `attempts` that are in the tile's map group. Results come in any order.
pub(crate) async fn in_each_tile<F: Future>(
    shuffle: &ShuffleHandle,
    attempts: &[Attempt],
    visit: impl Fn(Route, Arc<[Attempt]>) -> F,
) -> Vec<F::Output> {
    let mut groups: BTreeMap<u32, Vec<Attempt>> = BTreeMap::new();
    for &attempt in attempts {
        let group = shuffle.group_of(attempt.map);
        groups.entry(group).or_default().push(attempt);
    }
    let mut visits = Vec::new();
    for (group, attempts) in groups {
        let attempts = Arc::<[Attempt]>::from(attempts);
        for range in 0..shuffle.ranges().count() {
            visits.push(visit(shuffle.route(group, range), attempts.clone()));
        }
    }
    let visits = stream::iter(visits).buffer_unordered(TILES_AT_ONCE);
    visits.collect().await
}
