//! The server's gRPC calls.

use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::BlockStore;
use faro_net::Cluster;
use faro_proto::wire::pb::{self, ServerState, server_server};
use faro_proto::{AppId, ServerId, ShuffleId};
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use super::bucket::{Attacher, Keeper};
use super::heartbeats::Heartbeats;
use super::identity::Identity;
use super::leases::LeaseTable;
use super::lifecycle::Lifecycle;
use super::monitor::Monitor;
use super::quota::Quotas;
use super::standing::Standing;
use crate::common::awake_clock::lease_from_ms;
use crate::common::states::state_name;
use crate::security::{Caller, Need};

/// How long a driver waits while its renewal is passed on. Slower calls carry on without it.
const PASS_ON_WITHIN: Duration = Duration::from_millis(100);

pub struct ControlService {
    pub(super) identity: Arc<Identity>,
    pub(super) store: BlockStore,
    pub(super) cluster: Arc<Cluster>,
    pub(super) lifecycle: Arc<Lifecycle>,
    pub(super) standing: Arc<Standing>,
    pub(super) heartbeats: Arc<Heartbeats>,
    pub(super) leases: Arc<LeaseTable>,
    pub(super) quotas: Arc<Quotas>,
    pub(super) attacher: Arc<Attacher>,
    pub(super) keeper: Option<Arc<Keeper>>,
    pub(super) monitor: Arc<Monitor>,
}

type Answer<T> = Result<Response<T>, Status>;

fn unavailable(error: faro_blockstore::Error) -> Status {
    Status::unavailable(error.to_string())
}

fn no_object_store() -> Status {
    Status::unavailable("this server has no object store")
}

fn done(result: Result<(), faro_blockstore::Error>) -> Answer<pb::Empty> {
    result.map_err(unavailable)?;
    Ok(Response::new(pb::Empty {}))
}

/// The shuffle that a master asks about.
fn shuffle_of(request: &Request<pb::ShuffleRef>) -> Result<(AppId, ShuffleId), Status> {
    Caller::allowed(request, Need::Cluster)?;
    let pb::ShuffleRef { app, shuffle } = request.get_ref();
    Ok((app.parse()?, ShuffleId(*shuffle)))
}

#[tonic::async_trait]
impl server_server::Server for ControlService {
    async fn renew_app(&self, renewal: Request<pb::Renewal>) -> Answer<pb::Empty> {
        Caller::allowed(&renewal, Need::App(&renewal.get_ref().app))?;
        let renewal = renewal.into_inner();
        self.leases
            .renew(&renewal.app.parse()?, lease_from_ms(renewal.lease_ms));
        // A driver calls a server only if it reaches no master. The masters must hear of the renewal
        // all the same, or they would let the app's data on other servers and in the bucket expire.
        let bearer = self.cluster.credentials.of_cluster();
        let passing_on = self.cluster.masters.all(|master| {
            let mut master = master.client(&bearer);
            let renewal = pb::Renewal {
                app: renewal.app.clone(),
                lease_ms: renewal.lease_ms,
                labels: renewal.labels.clone(),
                preferred_labels: renewal.preferred_labels.clone(),
                ..Default::default()
            };
            async move { master.renew_app(renewal).await }
        });
        let _ = timeout(PASS_ON_WITHIN, passing_on).await;
        done(Ok(()))
    }

    async fn remove_app(&self, request: Request<pb::AppRef>) -> Answer<pb::Empty> {
        Caller::allowed(&request, Need::Cluster)?;
        done(self.leases.remove(&request.get_ref().app.parse()?).await)
    }

    async fn cut_off_app(&self, request: Request<pb::AppRef>) -> Answer<pb::Empty> {
        Caller::allowed(&request, Need::Cluster)?;
        let app = request.get_ref().app.parse()?;
        self.quotas.cut_off(app);
        self.remove_app(request).await
    }

    async fn remove_shuffle(&self, removal: Request<pb::Removal>) -> Answer<pb::Empty> {
        Caller::allowed(&removal, Need::Cluster)?;
        let pb::Removal { app, shuffle, mark } = removal.into_inner();
        let (app, shuffle) = (app.parse()?, ShuffleId(shuffle));
        done(self.store.remove_shuffle(&app, shuffle, mark).await)
    }

    async fn list_tiles(&self, request: Request<pb::ShuffleRef>) -> Answer<pb::HeldTiles> {
        let (app, shuffle) = shuffle_of(&request)?;
        let held = self.store.tiles_of(&app, shuffle).into_iter();
        let tiles = Vec::from_iter(held.map(|tile| pb::HeldTile::new(&tile.id, tile.spec)));
        let server_id = self.identity.server.id;
        Ok(Response::new(pb::HeldTiles { server_id, tiles }))
    }

    async fn measure_partitions(
        &self,
        request: Request<pb::ShuffleRef>,
    ) -> Answer<pb::PartitionSizes> {
        let (app, shuffle) = shuffle_of(&request)?;
        let sizes = self.monitor.partition_sizes(&app, shuffle).await;
        sizes.map(Response::new).map_err(unavailable)
    }

    async fn attach(&self, request: Request<pb::GroupRef>) -> Answer<pb::Empty> {
        Caller::allowed(&request, Need::Cluster)?;
        let wanted = request.into_inner();
        done(self.attacher.attach(wanted.app.parse()?, wanted).await)
    }

    async fn purge(&self, request: Request<pb::Purging>) -> Answer<pb::Empty> {
        Caller::allowed(&request, Need::Cluster)?;
        let pb::Purging { app, shuffle, mark } = request.into_inner();
        let app = app.parse()?;
        let shuffle = shuffle.map(|shuffle| (ShuffleId(shuffle), mark));
        let keeper = self.keeper.clone().ok_or_else(no_object_store)?;
        done(keeper.purge(app, shuffle).await)
    }

    async fn check_purged(&self, request: Request<pb::AppRef>) -> Answer<pb::Purged> {
        Caller::allowed(&request, Need::Cluster)?;
        let keeper = self.keeper.as_ref().ok_or_else(no_object_store)?;
        let holds = keeper.holds(&request.get_ref().app.parse()?).await;
        let purged = !holds.map_err(unavailable)?;
        Ok(Response::new(pb::Purged { purged }))
    }

    async fn report_now(&self, request: Request<pb::Empty>) -> Answer<pb::Empty> {
        Caller::allowed(&request, Need::Cluster)?;
        self.heartbeats.send_now().await;
        done(Ok(()))
    }

    async fn describe(&self, request: Request<pb::Empty>) -> Answer<pb::Description> {
        Caller::allowed(&request, Need::Viewer)?;
        Ok(Response::new(pb::Description {
            shuffles: self.monitor.shuffle_sizes(),
            ..self.monitor.description()
        }))
    }

    async fn describe_briefly(&self, request: Request<pb::Empty>) -> Answer<pb::Description> {
        Caller::allowed(&request, Need::Viewer)?;
        Ok(Response::new(self.monitor.description()))
    }

    async fn set_state(&self, change: Request<pb::StateChange>) -> Answer<pb::Empty> {
        use ServerState::{Cordoned, Draining, Restarting, Up};
        let caller = Caller::allowed(&change, Need::Cluster)?;
        let (change, own) = (change.into_inner(), &self.identity.server);
        let (server, wanted) = (ServerId(change.server_id), change.state());
        if server.0 != own.id {
            let reason = format!("server {server} no longer listens at {}", own.address);
            return Err(Status::not_found(reason));
        }
        if !matches!(wanted, Up | Cordoned | Draining) {
            let reason = format!("a server cannot be told to be {}", state_name(wanted));
            return Err(Status::invalid_argument(reason));
        }
        let setting = self.standing.set(wanted, change.lasting);
        setting.await.map_err(unavailable)?;
        if self.lifecycle.state() == Restarting {
            let reason = format!("server {server} is restarting");
            return Err(Status::unavailable(reason));
        }
        let (name, how) = (state_name(wanted), change.lasting.then_some(", lasting"));
        let how = how.unwrap_or_default();
        caller.record(&format!("set server {server} to {name}{how}"));
        self.heartbeats.send_now().await;
        done(Ok(()))
    }
}
