//! Fetches one tile's blocks in order, each from whichever server has it.

use std::sync::Arc;
use std::time::Duration;

use faro_proto::BlockKey;
use faro_proto::wire::Fetch;
use faro_proto::wire::pb::{self, ServerState, failure::Code};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::budget::{PagePermit, TileBudget};
use super::progress::{Position, Progress};
use super::search::Search;
use super::source::{Batch, Page, Source};
use crate::context::Context;
use crate::handle::Route;
use crate::{Result, ShuffleHandle};

/// How long a server may take before another replica is asked as well.
const HEDGE_AFTER: Duration = Duration::from_millis(500);

/// How often a wait for a reply checks with a master that the server is still alive.
const LIVENESS_EVERY: Duration = Duration::from_secs(2);

/// How many attempts a tile's first fetch names, and the fewest that a later one does.
const FIRST_REACH: usize = 2048;
const MIN_REACH: usize = 256;

pub(super) struct TileRead {
    context: Arc<Context>,
    shuffle: ShuffleHandle,
    route: Route,
    progress: Progress,
    budget: TileBudget,
    /// Best first.
    sources: Vec<Source>,
    /// How many attempts are worth naming, judged by the last page. Naming all for every page
    /// would make a large partition's cost grow with the square of its maps.
    reach: usize,
}

impl TileRead {
    pub(super) fn new(
        context: Arc<Context>,
        shuffle: ShuffleHandle,
        route: Route,
        progress: Progress,
        budget: TileBudget,
    ) -> Self {
        let source =
            |server: &pb::ServerRef| Source::new(server.clone(), route.replicas().contains(server));
        let mut sources: Vec<_> = route.servers.iter().map(source).collect();
        sources.sort_by_cached_key(|source| context.servers().is_suspect(&source.server));
        Self {
            context,
            shuffle,
            route,
            progress,
            budget,
            sources,
            reach: FIRST_REACH,
        }
    }

    /// Sends every block to `out`, which the budget bounds.
    pub(super) async fn run(mut self, out: mpsc::UnboundedSender<Batch>) -> Result<()> {
        let mut search = None;
        while let Some((wanted, from)) = self.progress.wanted() {
            let Self {
                sources,
                progress,
                shuffle,
                context,
                route,
                ..
            } = &mut self;
            let found = (0..sources.len())
                .find_map(|at| Some((at, sources[at].take(progress, shuffle.checksummer())?)));
            for source in sources.iter_mut() {
                if let Some(key) = source.damaged.take() {
                    context
                        .servers()
                        .report_damage(&source.server, &route.tile, key)
                        .await;
                }
            }
            if let Some((at, batch)) = found {
                sources[..=at].rotate_right(1);
                search = None;
                // A dropped reader aborts this task.
                let _ = out.send(batch);
            } else if let Some(at) = sources
                .iter()
                .position(|source| source.useful_from <= wanted)
            {
                self.fetch(at, wanted, from).await;
            } else {
                let search = search.get_or_insert_with(|| Search::new(&self.context.config));
                search
                    .widen(&self.context, &self.route, wanted, &mut self.sources)
                    .await?;
            }
        }
        Ok(())
    }

    /// Gets a page or a failure from source `first`, or from another replica that is quicker.
    async fn fetch(&mut self, first: usize, wanted: Position, from: BlockKey) {
        let permit = self.next_permit().await;
        let replicated =
            self.route.spec.replicas > 1 && self.context.config.max_requests_in_flight > 1;
        let second = self.sources.iter().enumerate().position(|(at, source)| {
            replicated && at != first && source.should_hold && source.useful_from <= wanted
        });
        let hedge = async {
            let second = second?;
            sleep(HEDGE_AFTER).await;
            Some((
                second,
                self.page_from(second, from, self.budget.page().await?)
                    .await
                    .ok()?,
            ))
        };
        let (at, page) = tokio::select! {
            page = self.page_from(first, from, permit) => (first, page),
            Some((second, page)) = hedge => {
                self.context.servers().suspect(&self.sources[first].server);
                (second, Ok(page))
            }
        };
        match page {
            Ok(page) => {
                let enough = match page.complete_until {
                    None => page.attempts(),
                    Some(_) => self.reach,
                };
                self.reach = enough.saturating_mul(2).max(MIN_REACH);
                self.sources[at].page = Some(page);
            }
            Err(failure) => self.sources[at].fail(failure),
        }
    }

    /// Pages that are kept for later may have to go; their blocks can be fetched again.
    async fn next_permit(&mut self) -> PagePermit {
        let kept = self
            .sources
            .iter()
            .filter_map(|source| Some(source.page.as_ref()?.permit.bytes()))
            .sum();
        if !self.budget.fits_beside(kept) {
            self.drop_pages();
        }
        if let Some(permit) = self.budget.page().await {
            return permit;
        }
        self.drop_pages();
        self.budget.single_block().await
    }

    fn drop_pages(&mut self) {
        self.sources
            .iter_mut()
            .for_each(|source| source.page = None);
    }

    async fn page_from(
        &self,
        source: usize,
        from: BlockKey,
        mut permit: PagePermit,
    ) -> Result<Page, pb::Failure> {
        let server = &self.sources[source].server;
        let ahead = self.progress.ahead(self.reach);
        let fetch = Fetch {
            tile: self.route.tile.clone(),
            attempts: ahead.attempts,
            from,
            end_partition: ahead.end_partition,
            max_bytes: permit.bytes(),
            with_fingerprints: self.progress.names_content(),
        };
        let page = tokio::select! {
            page = self.context.servers().fetch(server, &fetch) => page?,
            failure = self.until_dead(server) => return Err(failure),
        };
        permit.shrink_to(page.body.len());
        Ok(Page {
            blocks: page.blocks.into(),
            fingerprints: page.fingerprints.into(),
            body: page.body,
            complete_until: (!page.more).then_some(ahead.left_out),
            permit: Arc::new(permit),
        })
    }

    /// A frozen or unplugged server closes no connection. The masters notice long before the
    /// network timeout does.
    async fn until_dead(&self, server: &pb::ServerRef) -> pb::Failure {
        loop {
            sleep(LIVENESS_EVERY).await;
            if let Ok(locations) = self
                .context
                .cluster
                .locate(&self.route.tile, vec![server.id], false)
                .await
                && let Some(info) = locations.server(server.id)
                && info.state() == ServerState::Down
                && self.context.config.gives_up_on(info)
            {
                self.context.servers().suspect(server);
                return pb::Failure::new(Code::Fault, "it has stopped answering");
            }
        }
    }
}
