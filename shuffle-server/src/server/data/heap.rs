//! Bounds the heap that requests take, from their first byte until their reply is sent.
//!
//! Each kind has a part of its own, so that a flood of one kind does not shut out the others.

use std::sync::Arc;
use std::time::Duration;

use faro_proto::IndexEntry;
use faro_proto::limits::{MAX_BODY_BLOCKS, MAX_HEADER_BYTES};
use faro_proto::wire::pb::{self, failure::Code, request};
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// What any request costs, for its task and its place in the queues.
const BASE_BYTES: usize = 1 << 10;

/// A header or a request up to this size is small.
const SMALL_BYTES: usize = 16 << 10;

/// Heap that is set aside until this is dropped.
pub type Permit = OwnedSemaphorePermit;

/// One part of the heap. Whatever is larger than the part takes all of it.
pub struct Part {
    free: Arc<Semaphore>,
    bytes: usize,
}

pub struct RequestHeap {
    /// For large headers that are arriving: from strangers, and from connections that have shown
    /// a credential.
    headers: [Part; 2],
    /// Small requests of any kind come here first.
    small: Part,
    /// For offers, whose indexes stay encoded while they wait.
    offers: Part,
    /// For the data that small offers bring along.
    offered_data: Part,
    /// For the decoded indexes of offers that are granted, or next in line.
    indexes: Part,
    reads: Part,
}

impl Part {
    fn new(bytes: usize) -> Self {
        let free = Arc::new(Semaphore::new(bytes));
        Self { free, bytes }
    }

    fn try_take(&self, bytes: usize) -> Option<Permit> {
        let permits = bytes.min(self.bytes) as u32;
        self.free.clone().try_acquire_many_owned(permits).ok()
    }

    async fn take(&self, bytes: usize) -> Permit {
        let taking = (self.free.clone()).acquire_many_owned(bytes.min(self.bytes) as u32);
        taking.await.expect("the semaphore is never closed")
    }
}

impl RequestHeap {
    /// The parts grow with the store's budget, as the headroom that the manual asks for does.
    pub fn new(budget_bytes: u64) -> Self {
        let unit = ((6 << 20) + budget_bytes as usize / 80).min(64 << 20);
        Self {
            headers: [MAX_HEADER_BYTES.max(unit); 2].map(Part::new),
            small: Part::new(unit),
            offers: Part::new(2 * unit),
            offered_data: Part::new(unit),
            indexes: Part::new(unit),
            reads: Part::new(2 * unit),
        }
    }

    /// What one connection may have of the part for reads, so that it cannot stall all others.
    pub fn share_of_reads(&self) -> Part {
        Part::new(self.reads.bytes / 2)
    }

    pub async fn for_header(&self, bytes: usize, has_shown_credential: bool) -> Option<Permit> {
        // A header that is over the limit needs no room, since it is refused unread.
        if bytes <= SMALL_BYTES || bytes > MAX_HEADER_BYTES {
            return None;
        }
        let part = &self.headers[usize::from(has_shown_credential)];
        Some(part.take(bytes).await)
    }

    /// A read waits for up to `patience`, during which its connection is not read. An offer cannot
    /// wait like that, since the data that would make room for it comes after it on the connection.
    pub async fn for_request(
        &self,
        request: &pb::Request,
        share_of_reads: &Part,
        patience: Duration,
    ) -> Result<Vec<Permit>, pb::Failure> {
        let is_offer = matches!(request.kind, Some(request::Kind::Offer(_)));
        // In a fetch, two bytes on the wire can stand for an attempt of sixteen.
        let bytes = BASE_BYTES + request.encoded_len() * if is_offer { 1 } else { 8 };
        if bytes <= SMALL_BYTES
            && let Some(permit) = self.small.try_take(bytes)
        {
            return Ok(vec![permit]);
        }
        let reading = async {
            let own = share_of_reads.take(bytes).await;
            vec![own, self.reads.take(bytes).await]
        };
        let permits = match is_offer {
            true => self.offers.try_take(bytes).map(|permit| vec![permit]),
            false => timeout(patience, reading).await.ok(),
        };
        let refusal =
            || pb::Failure::new(Code::Full, "the server has too many requests in progress");
        permits.ok_or_else(refusal)
    }

    pub fn for_offered_data(&self, bytes: usize) -> Option<Permit> {
        self.offered_data.try_take(bytes)
    }

    /// Waits for the room to decode an index of this size.
    pub async fn for_index(&self, encoded_bytes: usize) -> Permit {
        let blocks = (encoded_bytes / 2).min(MAX_BODY_BLOCKS);
        self.indexes.take(blocks * size_of::<IndexEntry>()).await
    }
}
