//! Fetches one tile's blocks in order, each from whichever server has it.

use std::sync::Arc;
use std::time::Duration;

use faro_proto::wire::pb::{self, ServerState, failure::Code, incident::Kind};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::flow::{PagePermit, TileFlow};
use super::progress::{Position, Progress};
use super::search::Search;
use super::source::{Batch, Source, UnreadPage};
use crate::context::Context;
use crate::handle::Route;
use crate::report::TaskTally;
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
    flow: TileFlow,
    /// Best first.
    sources: Vec<Source>,
    /// How many attempts are worth naming, judged by the last page. Naming all for every page
    /// would make a large partition's cost grow with the square of its maps.
    reach: usize,
    tally: Arc<TaskTally>,
}

impl TileRead {
    pub(super) fn new(
        context: &Arc<Context>,
        shuffle: &ShuffleHandle,
        group: u32,
        progress: Progress,
        flow: TileFlow,
        tally: Arc<TaskTally>,
    ) -> Self {
        let route = shuffle.route(group, progress.range());
        let source =
            |server: &pb::ServerRef| Source::new(server.clone(), route.replicas().contains(server));
        let mut sources: Vec<_> = route.servers.iter().map(source).collect();
        sources.sort_by_cached_key(|source| context.servers().is_suspect(&source.server));
        Self {
            context: context.clone(),
            shuffle: shuffle.clone(),
            route,
            progress,
            flow,
            sources,
            reach: FIRST_REACH,
            tally,
        }
    }

    /// Sends every block to `out`, which flow control bounds. Each turn takes the wanted block from
    /// a page at hand, or else fetches a page that may have it, or else searches for more sources.
    pub(super) async fn deliver(mut self, out: mpsc::UnboundedSender<Batch>) -> Result<()> {
        let (context, route) = (self.context.clone(), self.route.clone());
        let (shuffle, tally, mut search) = (self.shuffle.clone(), self.tally.clone(), None);
        while let Some(wanted) = self.progress.wanted() {
            let batch = self.take_batch();
            self.report_damage().await;
            if let Some(batch) = batch {
                search = None;
                // This fails only if the reader was dropped, which also aborts this task.
                let _ = out.send(batch);
            } else if let Some(at) = self.sources.iter().position(|it| it.useful_from <= wanted) {
                self.fetch(at, wanted).await;
            } else {
                let start = || Search::new(&context, &shuffle, &route, &tally);
                let search = search.get_or_insert_with(start);
                search.widen(wanted, &mut self.sources).await?;
            }
        }
        Ok(())
    }

    /// The next blocks, from the first source whose page has them. That source is now the best.
    fn take_batch(&mut self) -> Option<Batch> {
        (0..self.sources.len()).find_map(|at| {
            let batch = self.sources[at].take(&mut self.progress, self.shuffle.checksummer())?;
            for passed in self.sources[..at]
                .iter()
                .filter(|it| it.has_failed_to_answer())
            {
                (self.tally).note(Kind::Failover, Some(&passed.server), passed.answer());
            }
            self.sources[..=at].rotate_right(1);
            Some(batch)
        })
    }

    async fn report_damage(&mut self) {
        let (calls, tile) = (self.context.servers(), &self.route.tile);
        for source in &mut self.sources {
            if let Some(key) = source.damaged.take() {
                (self.tally).note(Kind::DamagedBlock, Some(&source.server), "");
                calls.report_damage(&source.server, tile, key).await;
            }
        }
    }

    /// Gets a page or a failure from source `first`, or from another replica that is quicker.
    async fn fetch(&mut self, first: usize, wanted: Position) {
        let permit = self.next_permit().await;
        let replicated =
            self.route.spec.replicas > 1 && self.context.config.max_requests_in_flight > 1;
        let second = self.sources.iter().enumerate().position(|(at, source)| {
            replicated && at != first && source.should_hold && source.useful_from <= wanted
        });
        let hedge = async {
            let second = second?;
            sleep(HEDGE_AFTER).await;
            let permit = self.flow.page().await?;
            Some((second, self.page_from(second, permit).await.ok()?))
        };
        let (at, page) = tokio::select! {
            page = self.page_from(first, permit) => (first, page),
            Some((second, page)) = hedge => {
                let laggard = &self.sources[first].server;
                self.context.servers().suspect(laggard);
                self.tally.note(Kind::Failover, Some(laggard), "it lagged");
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

    /// Waits for room for the next page. Pages that are kept for later must not stand in the way of
    /// the block that is needed now, so they are dropped if room is short, and fetched again later.
    async fn next_permit(&mut self) -> PagePermit {
        let pages = self.sources.iter().flat_map(|source| &source.page);
        let kept = pages.map(|page| page.permit.bytes()).sum();
        if !self.flow.fits_beside(kept) {
            self.drop_pages();
        }
        if let Some(permit) = self.flow.page().await {
            return permit;
        }
        self.drop_pages();
        self.flow.single_block().await
    }

    fn drop_pages(&mut self) {
        for source in &mut self.sources {
            source.page = None;
        }
    }

    async fn page_from(
        &self,
        source: usize,
        mut permit: PagePermit,
    ) -> Result<UnreadPage, pb::Failure> {
        let server = &self.sources[source].server;
        let tile = self.route.tile.clone();
        let (fetch, left_out) = self.progress.next_fetch(tile, self.reach, permit.bytes());
        let call = self.tally.begin_call(server);
        let page = tokio::select! {
            page = self.context.servers().fetch(server, &fetch) => page?,
            failure = self.until_dead(server) => return Err(failure),
        };
        call.succeed(page.body.len(), 0);
        permit.shrink_to(page.body.len());
        Ok(UnreadPage {
            blocks: page.blocks.into(),
            fingerprints: page.fingerprints.into(),
            body: page.body,
            complete_until: (!page.more).then_some(left_out),
            permit: Arc::new(permit),
        })
    }

    /// Ends once the masters take `server` for dead. A frozen or unplugged server closes no
    /// connection, so without this a fetch from it would wait for the whole network timeout.
    async fn until_dead(&self, server: &pb::ServerRef) -> pb::Failure {
        let tile = &self.route.tile;
        loop {
            sleep(LIVENESS_EVERY).await;
            // On a congested cluster every fetch is slow, and asking for each would swamp the masters.
            if self.context.servers().has_answered(server, LIVENESS_EVERY) {
                continue;
            }
            let locations = self.context.locate(tile, vec![server.id], false).await;
            if let Some(info) = locations.server(server.id)
                && info.state() == ServerState::Down
                && self.context.config.gives_up_on(info)
            {
                self.context.servers().suspect(server);
                return pb::Failure::new(Code::Fault, "it has stopped answering");
            }
        }
    }
}
