//! Sends a slice to one server, which may send it on to others.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use faro_proto::wire::frame::{MAX_OFFERED_BYTES, body_checksum};
use faro_proto::wire::pb::{self, failure::Code, reply, request};
use faro_proto::{SliceInfo, TileId, TileSpec};

use super::calls::{STORE_TIME, Servers, failure};
use super::connection::Connection;
use super::peer::Direction;
use crate::dial::PROMPT;

/// A repair starts this long after a loss, so that it also sees the slices that were on their way.
/// A writer whose slice took longer to reach its replicas checks them itself.
pub const REPLICAS_WITHIN: Duration = Duration::from_secs(1);

/// A slice on its way to a server.
#[derive(Debug, Clone)]
pub struct OutgoingSlice {
    /// Where it belongs.
    pub tile: TileId,
    /// How it is to be kept.
    pub spec: TileSpec,
    /// The lease of its app.
    pub lease_ms: u64,
    /// What it is.
    pub info: SliceInfo,
    /// Its encoded index.
    pub index: Vec<u8>,
    /// Its blocks, in any number of pieces.
    pub data: Vec<Bytes>,
    /// Whether a server sends it, for a repair or a drain.
    pub copy: bool,
}

impl Servers {
    /// Stores a slice, waiting up to `patience` for space.
    pub async fn push(
        &self,
        server: &pb::ServerRef,
        slice: &OutgoingSlice,
        patience: Duration,
    ) -> Result<pb::Ack, pb::Failure> {
        self.push_through(server, &[], slice, patience).await
    }

    /// The same, and asks `server` to send the slice on to `others`. The answer says which have it.
    pub async fn push_through(
        &self,
        server: &pb::ServerRef,
        others: &[pb::ServerRef],
        slice: &OutgoingSlice,
        patience: Duration,
    ) -> Result<pb::Ack, pb::Failure> {
        let patience_ms = patience.min(self.timeout).as_millis();
        let offer = pb::Offer {
            tile: Some((&slice.tile).into()),
            spec: Some(slice.spec.into()),
            slice: Some(slice.info.into()),
            index: slice.index.clone(),
            lease_ms: slice.lease_ms,
            patience_ms: patience_ms.try_into().unwrap_or(u32::MAX),
            copy: slice.copy,
            forward_to: others.iter().map(|other| other.id).collect(),
            data_checksum: others.first().map_or(0, |_| body_checksum(&slice.data)),
        };
        let token = self.token(&slice.tile).await?;
        self.push_as(&token, server, &offer, &slice.data).await
    }

    /// Makes `offer` with `token`, which may be another's, and sends `data` for it.
    pub async fn push_as(
        &self,
        token: &str,
        server: &pb::ServerRef,
        offer: &pb::Offer,
        data: &[Bytes],
    ) -> Result<pb::Ack, pb::Failure> {
        let bytes = data.iter().map(Bytes::len).sum();
        let patience = Duration::from_millis(offer.patience_ms.into());
        let grant_within = patience + PROMPT.min(self.timeout);
        let ack_within = (patience + STORE_TIME).min(self.timeout).max(grant_within);
        let send = |connection: Arc<Connection>| async move {
            let (body, limit) = match connection.is_streamlined && bytes <= MAX_OFFERED_BYTES {
                true => (data.to_vec(), ack_within),
                false => (Vec::new(), grant_within),
            };
            let mut call = connection.call(token.to_owned());
            let offer = request::Kind::Offer(offer.clone());
            let answer = call.exchange(offer, body, limit).await?;
            if !matches!(answer.0, reply::Kind::Grant(_)) {
                return Ok(answer);
            }
            let kind = request::Kind::Data(pb::Empty {});
            call.exchange(kind, data.to_vec(), ack_within).await
        };
        let peer = self.peer(server);
        let ticket = peer.pace.admit(bytes).await?;
        let failure = match peer.with_connection(server, Direction::Write, send).await {
            Ok((reply::Kind::Ack(ack), _)) => {
                ticket.succeed();
                return Ok(ack);
            }
            Ok((other, _)) => failure(other),
            Err(failure) => failure,
        };
        if matches!(failure.code(), Code::Fault | Code::Full) {
            ticket.fail(&failure);
        }
        Err(failure)
    }
}
