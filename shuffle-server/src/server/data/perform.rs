//! Carries out one request, within its connection's limits on replies under way.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use faro_proto::wire::pb::{self, reply, request};
use tokio::sync::Semaphore;
use tokio::time::sleep;

use super::service::{DataService, Grant, unsupported};
use crate::security::Caller;

/// How many fetches a connection may have under way, not counting slow ones, and likewise how many
/// listings. Together with the limit on slow fetches, this bounds the memory that a client can
/// take up by not reading its replies.
const MAX_UNDER_WAY: usize = 4;

/// A fetch that has waited this long for the store is slow. Up to this many slow ones make way for
/// the next, so that a disk that hangs does not hold up the connection's reads from the others.
const SLOW_FETCH: Duration = Duration::from_millis(500);
const MAX_SLOW_FETCHES: usize = 60;

/// The permits and turns that a request has until its reply is sent.
pub type Holds = Vec<Box<dyn Send>>;

/// What a request comes to.
pub enum Outcome {
    Reply(reply::Kind, Vec<Bytes>, Holds),
    Grant(Box<Grant>),
}

/// The replies that a connection may have under way. Listings are counted apart, since their
/// callers have little patience and must not wait behind slow fetches.
#[derive(Clone)]
pub struct Places {
    fetches: Arc<Semaphore>,
    slow_fetches: Arc<Semaphore>,
    listings: Arc<Semaphore>,
}

impl Places {
    pub fn new() -> Self {
        Self {
            fetches: Arc::new(Semaphore::new(MAX_UNDER_WAY)),
            slow_fetches: Arc::new(Semaphore::new(MAX_SLOW_FETCHES)),
            listings: Arc::new(Semaphore::new(MAX_UNDER_WAY)),
        }
    }
}

pub async fn perform(
    service: &DataService,
    request: pb::Request,
    caller: &Caller,
    places: Places,
) -> Result<Outcome, pb::Failure> {
    let acked = |ack| Outcome::Reply(reply::Kind::Ack(ack), Vec::new(), Holds::new());
    Ok(match request.kind {
        Some(request::Kind::Offer(offer)) => {
            Outcome::Grant(Box::new(service.offer(offer, request.token, caller).await?))
        }
        Some(request::Kind::Fetch(fetch)) => {
            let mut place = places.fetches.acquire_owned().await;
            let making_way = async {
                sleep(SLOW_FETCH).await;
                place = places.slow_fetches.acquire_owned().await;
                std::future::pending().await
            };
            let (page, body, turn) = tokio::select! {
                biased;
                fetched = service.fetch(fetch) => fetched?,
                never = making_way => never,
            };
            Outcome::Reply(reply::Kind::Page(page), body, vec![Box::new((place, turn))])
        }
        Some(request::Kind::List(list)) => {
            let place = places.listings.acquire_owned().await;
            let listing = reply::Kind::Listing(service.list(list).await?);
            Outcome::Reply(listing, Vec::new(), vec![Box::new(place)])
        }
        Some(request::Kind::RemoveAttempt(removal)) => {
            acked(service.remove_attempt(removal).await?)
        }
        Some(request::Kind::Damage(damage)) => {
            let (tile, key) = damage.parse()?;
            service.healer.report(tile, key);
            acked(pb::Ack::default())
        }
        _ => return Err(unsupported()),
    })
}
