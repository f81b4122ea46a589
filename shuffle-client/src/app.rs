//! An app, as its driver sees it.

use std::sync::Arc;
use std::time::Duration;

use faro_net::describe_apps;
use faro_proto::limits::{LEASES, MAX_PARTITIONS};
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId, StorageLevel, TileSpec};
use futures::TryFutureExt;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use crate::context::Context;
use crate::handle::first_tile;
use crate::renewer::Renewer;
use crate::retry::persist;
use crate::{Error, ErrorKind, Result, ShuffleHandle, Token};

/// Long enough for servers to find a master that has just started, and short enough for a person
/// who has mistyped an address.
const OPEN_PATIENCE: Duration = Duration::from_secs(3);

/// Tasks wait for the answer, in order to go on without Faro.
const BARRED_PATIENCE: Duration = Duration::from_secs(2);

/// The shape of a shuffle, and how it is kept.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ShuffleOptions {
    /// How many map tasks it has. This only guides placement.
    pub maps: u32,
    /// How many partitions it has.
    pub partitions: u32,
    /// When a slice counts as stored.
    pub level: StorageLevel,
    /// How many servers hold each slice, 1 to 3.
    pub replicas: u32,
    /// How long to wait for a plan, if not for the network timeout.
    #[doc(hidden)]
    pub patience: Option<Duration>,
}

impl ShuffleOptions {
    /// One replica, at [`StorageLevel::MemoryAndDisk`].
    pub fn new(maps: u32, partitions: u32) -> Self {
        Self {
            maps,
            partitions,
            level: StorageLevel::default(),
            replicas: 1,
            patience: None,
        }
    }
}

/// One run of one application. Its lease is renewed in the background until this is dropped.
#[derive(Debug)]
pub struct App {
    context: Arc<Context>,
    renewer: Arc<Renewer>,
    renewing: AbortOnDropHandle<()>,
}

impl App {
    pub(crate) async fn open(
        context: Arc<Context>,
        id: AppId,
        length: Duration,
        names: pb::Experience,
    ) -> Result<Self> {
        if !LEASES.contains(&length) {
            return Err(Error::invalid(format!(
                "a lease lasts from a second to a year, not {length:?}"
            )));
        }
        let renewer = Arc::new(Renewer::new(context.clone(), id, length, names));
        let patience = OPEN_PATIENCE.min(context.config.network_timeout);
        persist(patience, || renewer.renew_with_masters(true)).await?;
        let renewing = {
            let _runtime = context.runtime.enter();
            let name = format!("the renewal of app {}", renewer.app);
            AbortOnDropHandle::new(context.host.spawn(name, renewer.clone().keep()))
        };
        Ok(Self {
            context,
            renewer,
            renewing,
        })
    }

    /// The app's id.
    pub fn id(&self) -> &AppId {
        &self.renewer.app
    }

    /// What an executor needs to [work for this app](crate::Client::use_token), and for no other.
    /// Ask again for each new executor. There is none without a
    /// [`secret_file`](crate::ClientConfig::secret_file).
    pub fn token(&self) -> Option<Token> {
        self.context.cluster.credentials.held(self.id()).map(Token)
    }

    /// Has a master plan a shuffle, waiting up to the network timeout for one that can.
    pub async fn create_shuffle(
        &self,
        shuffle: ShuffleId,
        options: &ShuffleOptions,
    ) -> Result<ShuffleHandle> {
        let spec = TileSpec::new(options.level, options.replicas)?;
        refuse_reserved(shuffle)?;
        if options.partitions > MAX_PARTITIONS {
            return Err(Error::invalid(format!(
                "{} partitions are over the limit of {MAX_PARTITIONS}",
                options.partitions
            )));
        }
        let request = &pb::PlanRequest {
            app: self.id().as_str().to_owned(),
            shuffle: shuffle.0,
            maps: options.maps,
            partitions: options.partitions,
            replicas: options.replicas,
            ..self.context.config.plan_request()
        };
        let ask = || {
            self.context
                .cluster
                .plan_shuffle(self.id(), request)
                .err_into()
        };
        let patience = options
            .patience
            .unwrap_or(self.context.config.network_timeout);
        let plan = persist(patience, ask);
        let plan = self.context.host.guard(plan).await;
        let plan = plan.inspect_err(|error| self.report_no_plan(error))?;
        let origin = first_tile(self.id().clone(), shuffle);
        let handle = ShuffleHandle::new(origin, spec, self.renewer.length_ms(), plan)?;
        self.renewer.note_servers(handle.servers());
        let shape = pb::ShuffleTally {
            maps: options.maps,
            partitions: options.partitions,
            created_ms: self.context.host.unix_time().as_millis() as u64,
            ..Default::default()
        };
        (self.context.reports).add(self.id(), pb::Experience::of_shuffle(shuffle, shape));
        Ok(handle)
    }

    /// No master may have seen this trouble, so the report waits for one.
    fn report_no_plan(&self, error: &Error) {
        if error.kind() == ErrorKind::Retry {
            let incident = pb::Incident {
                detail: error.to_string(),
                ..pb::Incident::new(pb::incident::Kind::NoPlan, self.context.host.unix_time())
            };
            self.context.reports.add(self.id(), incident.into());
        }
    }

    /// Removes the shuffle's attempts with ids up to `highest_attempt_id`, and refuses any that
    /// still arrive. Attempts with higher ids may write the shuffle again under the same handle.
    /// If this fails, renewals of the lease still carry the removal out later.
    pub async fn remove_shuffle(&self, shuffle: ShuffleId, highest_attempt_id: u64) -> Result<()> {
        refuse_reserved(shuffle)?;
        self.renewer.note_removal(shuffle, highest_attempt_id);
        let cluster = &self.context.cluster;
        let removing = cluster
            .remove_shuffle(self.id(), shuffle, highest_attempt_id)
            .err_into();
        self.context.host.guard(removing).await
    }

    /// Whether the cluster has turned this app away, as it does after `faro cut-off`. It asks the
    /// masters, and takes their silence for a no.
    #[doc(hidden)]
    pub async fn is_barred(&self) -> bool {
        let is_refusal = |error: Error| error.kind() == ErrorKind::Refused;
        let renewal = timeout(BARRED_PATIENCE, self.renewer.renew_with_masters(false));
        self.renewing.is_finished() || renewal.await.is_ok_and(|it| it.is_err_and(is_refusal))
    }

    /// What `faro app` shows of it.
    #[doc(hidden)]
    pub async fn describe(&self) -> Result<Vec<pb::Table>> {
        let cluster = &self.context.cluster;
        self.context.reports.flush().await;
        let bearer = cluster.credentials.of_app(self.id()).await?;
        let answer = describe_apps(&cluster.masters, &bearer, self.id().as_str()).await?;
        match answer.tables.is_empty() {
            true => Err(Error::retry(format!(
                "no master knows app {} yet",
                self.id()
            ))),
            false => Ok(answer.tables),
        }
    }

    /// Removes all of the app's data now, and ends its lease.
    pub async fn remove(&self) -> Result<()> {
        self.renewing.abort();
        self.context.reports.flush().await;
        let removing = self.context.cluster.remove_app(self.id()).err_into();
        self.context.host.guard(removing).await
    }
}

fn refuse_reserved(shuffle: ShuffleId) -> Result<()> {
    if shuffle == ShuffleId::NAMED_BLOCKS {
        return Err(Error::invalid(format!(
            "shuffle number {shuffle} is reserved"
        )));
    }
    Ok(())
}
