//! The token that goes with each call, and how an app's token stays fresh.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use faro_proto::AppId;
use faro_proto::tasks::Supervisor;
use faro_proto::wire::pb::{self, claims::Role};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tonic::service::Interceptor;
use tonic::{Request, Status};

use super::{Secrets, Token, Watched};
use crate::net::Masters;
use crate::{Error, ErrorKind, Result};

/// The life of a token that is signed for one call, and so the most that clocks may differ.
const CALL_LIFE: Duration = Duration::from_secs(15 * 60);

const LOOK_EVERY: Duration = Duration::from_millis(500);

/// The least wait after a refresh has failed.
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// Far longer than a live app goes between two renewals.
const UNUSED_LIFE: Duration = Duration::from_secs(10 * 60);

/// What a call presents, if anything.
#[derive(Debug, Clone, Default)]
pub struct Bearer(pub Option<Token>);

impl Bearer {
    /// As the data plane carries it.
    pub fn text(&self) -> String {
        self.0.as_ref().map_or("", Token::expose).to_owned()
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(token) = &self.0
            && let Ok(value) = format!("Bearer {}", token.expose()).parse()
        {
            request.metadata_mut().insert("authorization", value);
        }
        Ok(request)
    }
}

#[derive(Debug)]
struct Held {
    token: Token,
    refresh_at: Instant,
    refresh_after: Duration,
    used_at: Instant,
}

/// A process's secrets, and the tokens of the apps that it works for.
#[derive(Debug)]
pub struct Credentials {
    masters: Arc<Masters>,
    /// Held by masters, servers and operators.
    cluster_secrets: Option<Watched<Secrets>>,
    tenant_secrets: Option<Watched<Secrets>>,
    tokens: Mutex<HashMap<AppId, Held>>,
}

impl Credentials {
    pub(crate) fn start(
        masters: Arc<Masters>,
        cluster_secrets: Option<Watched<Secrets>>,
        tenant_secrets: Option<Watched<Secrets>>,
        tasks: &Supervisor,
    ) -> Arc<Self> {
        let credentials = Arc::new(Self {
            masters,
            cluster_secrets,
            tenant_secrets,
            tokens: Mutex::default(),
        });
        let refreshing = keep_fresh(Arc::downgrade(&credentials));
        tasks.spawn("the refreshing of tokens", refreshing);
        credentials
    }

    /// For calls that concern no single app.
    pub fn of_cluster(&self) -> Bearer {
        Self::signed_by(self.cluster_secrets.as_ref())
    }

    /// What a holder of the cluster's secrets presents.
    pub fn signed_by(secrets: Option<&Watched<Secrets>>) -> Bearer {
        Bearer(secrets.map(|secrets| secrets.get().sign(Role::Cluster, "", CALL_LIFE)))
    }

    /// For calls about `app`. With a tenant's secret, the first buys a token from a master.
    pub async fn of_app(&self, app: &AppId) -> Result<Bearer> {
        if self.cluster_secrets.is_some() {
            return Ok(self.of_cluster());
        }
        if self.held(app).is_none() {
            self.buy(app).await?;
        }
        Ok(Bearer(self.held(app)))
    }

    pub(crate) fn held(&self, app: &AppId) -> Option<Token> {
        let mut tokens = self.tokens.lock();
        let held = tokens.get_mut(app)?;
        held.used_at = Instant::now();
        Some(held.token.clone())
    }

    pub(crate) fn adopt(&self, token: Token) -> Result<()> {
        self.keep(token, Duration::ZERO)
    }

    fn keep(&self, token: Token, refresh_after: Duration) -> Result<()> {
        if token.claims().role() != Role::App {
            return Err(Error::invalid("the token is not an app's"));
        }
        let app: AppId = token.claims().app.parse()?;
        let (mut tokens, now) = (self.tokens.lock(), Instant::now());
        let held = Held {
            token,
            refresh_at: now + refresh_after,
            refresh_after,
            used_at: tokens.get(&app).map_or(now, |old| old.used_at),
        };
        tokens.insert(app, held);
        Ok(())
    }

    async fn buy(&self, app: &AppId) -> Result<()> {
        let Some(secrets) = &self.tenant_secrets else {
            return Ok(());
        };
        let proof = secrets.get().sign(Role::Tenant, app.as_str(), CALL_LIFE);
        self.exchange(app, proof).await
    }

    async fn exchange(&self, app: &AppId, token: Token) -> Result<()> {
        let (bearer, app) = (&Bearer(Some(token)), app.as_str());
        let issued = self.masters.any(bearer, |mut master| async move {
            master.issue_token(pb::AppRef { app: app.into() }).await
        });
        let issued = issued.await?;
        let refresh_after = Duration::from_millis(issued.refresh_after_ms.into());
        self.keep(issued.token.parse()?, refresh_after)
    }

    /// Puts off the tokens that are due, and returns them. A secret can buy an unused one again.
    fn take_due(&self) -> Vec<(AppId, Token)> {
        let (mut due, now) = (Vec::new(), Instant::now());
        self.tokens.lock().retain(|app, held| {
            if held.refresh_at > now {
                return true;
            }
            let in_use = held.used_at.elapsed() < UNUSED_LIFE;
            let wanted = !held.token.has_expired() && (in_use || self.tenant_secrets.is_none());
            held.refresh_at = now + held.refresh_after.max(RETRY_AFTER);
            due.extend(wanted.then(|| (app.clone(), held.token.clone())));
            wanted
        });
        due
    }
}

/// A token that cannot be refreshed is kept: it serves for as long as servers accept it.
async fn keep_fresh(credentials: Weak<Credentials>) {
    loop {
        sleep(LOOK_EVERY).await;
        let Some(credentials) = credentials.upgrade() else {
            return;
        };
        for (app, token) in credentials.take_due() {
            let refreshed = match credentials.exchange(&app, token).await {
                Err(error) if error.kind() == ErrorKind::Refused => credentials.buy(&app).await,
                refreshed => refreshed,
            };
            if let Err(error) = refreshed {
                tracing::debug!("cannot refresh the token of app {app}: {error}");
            }
        }
    }
}
