//! A master's calls to all live servers at once.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use faro_net::{Dialer, Signed, server_client};
use faro_proto::wire::pb::{self, server_client::ServerClient};
use faro_proto::{AppId, ShuffleId};
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::timeout;
use tonic::transport::Channel;
use tonic::{Response, Status};

use crate::common::single_flight::SingleFlight;
use crate::security::Gate;

/// How long a server may take. One call to a master can make two such calls in a row, and both must
/// end before its client gives up.
pub const ANSWER_WITHIN: Duration = Duration::from_millis(1500);

pub type Server = ServerClient<Signed>;

pub struct Fanout {
    pub dialer: Dialer,
    gate: Arc<Gate>,
    channels: Mutex<HashMap<String, Channel>>,
    listings: SingleFlight<(AppId, ShuffleId), Arc<[pb::HeldTiles]>>,
}

impl Fanout {
    pub fn new(dialer: Dialer, gate: Arc<Gate>) -> Self {
        Self {
            dialer,
            gate,
            channels: Mutex::default(),
            listings: SingleFlight::new(),
        }
    }

    /// The answers that come in time. Heartbeats make up for the others.
    pub async fn ask<T, F>(&self, servers: &[pb::ServerRef], call: impl Fn(Server) -> F) -> Vec<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let answers = self.ask_within(ANSWER_WITHIN, servers, call).await;
        answers.into_iter().map(|(_, answer)| answer).collect()
    }

    /// The servers that answer within `limit`, each with its answer.
    pub async fn ask_within<'a, T, F>(
        &self,
        limit: Duration,
        servers: &'a [pb::ServerRef],
        call: impl Fn(Server) -> F,
    ) -> Vec<(&'a pb::ServerRef, T)>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let bearer = self.gate.bearer();
        let calls = servers.iter().filter_map(|server| {
            let client = server_client(self.channel(&server.address)?, &bearer);
            let answer = timeout(limit, call(client));
            Some(async move { Some((server, answer.await.ok()?.ok()?.into_inner())) })
        });
        join_all(calls).await.into_iter().flatten().collect()
    }

    /// What each server holds of a shuffle, asked after this call began.
    pub async fn list_tiles(
        &self,
        servers: &[pb::ServerRef],
        app: &AppId,
        shuffle: ShuffleId,
    ) -> Arc<[pb::HeldTiles]> {
        let request = &pb::ShuffleRef {
            app: app.as_str().to_owned(),
            shuffle: shuffle.0,
        };
        let list = |mut server: Server| async move { server.list_tiles(request.clone()).await };
        let asking = async { self.ask(servers, list).await.into() };
        self.listings.join((app.clone(), shuffle), asking).await
    }

    /// Closes the connections to other addresses.
    pub fn keep_only(&self, addresses: &HashSet<String>) {
        self.channels
            .lock()
            .retain(|address, _| addresses.contains(address));
    }

    fn channel(&self, address: &str) -> Option<Channel> {
        let mut channels = self.channels.lock();
        if !channels.contains_key(address) {
            channels.insert(address.to_owned(), self.dialer.channel(address).ok()?);
        }
        channels.get(address).cloned()
    }
}
