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
const ANSWER_WITHIN: Duration = Duration::from_millis(1500);

pub type Server = ServerClient<Signed>;

/// How long a look in the bucket may take. It comes before a listing, within the same call.
const ATTACH_WITHIN: Duration = Duration::from_millis(900);

pub struct Fanout {
    dialer: Dialer,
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
        self.ask_within(ANSWER_WITHIN, servers, call).await
    }

    /// The servers that confirm in time.
    pub async fn tell<F>(
        &self,
        servers: &[pb::ServerRef],
        call: impl Fn(Server) -> F,
    ) -> Vec<pb::ServerRef>
    where
        F: Future<Output = Result<Response<pb::Empty>, Status>>,
    {
        let answers = self.call_each(ANSWER_WITHIN, servers, call).await;
        answers
            .into_iter()
            .map(|(server, _)| server.clone())
            .collect()
    }

    pub async fn ask_within<T, F>(
        &self,
        limit: Duration,
        servers: &[pb::ServerRef],
        call: impl Fn(Server) -> F,
    ) -> Vec<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let answers = self.call_each(limit, servers, call).await;
        answers.into_iter().map(|(_, answer)| answer).collect()
    }

    async fn call_each<'a, T, F>(
        &self,
        limit: Duration,
        servers: &'a [pb::ServerRef],
        call: impl Fn(Server) -> F,
    ) -> Vec<(&'a pb::ServerRef, T)>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let bearer = self.gate.bearer();
        let (mut called, mut calls) = (Vec::new(), Vec::new());
        for server in servers {
            if let Some(channel) = self.channel(&server.address) {
                called.push(server);
                calls.push(timeout(limit, call(server_client(channel, &bearer))));
            }
        }
        let answers = called.into_iter().zip(join_all(calls).await);
        answers
            .filter_map(|(server, answer)| Some((server, answer.ok()?.ok()?.into_inner())))
            .collect()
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
        let asking = self.ask(servers, |mut server| async move {
            server.list_tiles(request.clone()).await
        });
        self.listings
            .join((app.clone(), shuffle), async { asking.await.into() })
            .await
    }

    /// Whether `server` now serves all that the object store has of a group. If not, it keeps at it.
    pub async fn attach(&self, server: pb::ServerRef, group: &pb::GroupRef) -> bool {
        let servers = [server];
        let asking = self.ask_within(ATTACH_WITHIN, &servers, |mut server| async move {
            server.attach(group.clone()).await
        });
        !asking.await.is_empty()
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
