//! A reader's bound on bytes and requests in flight, and each tile's share of it.
//!
//! A tile fetches ahead while it is within its even share, the reader within its bound, and the
//! client within its cap. Otherwise it fetches only when the consumer waits for it, and then only a
//! little. That fetch needs nothing that another tile holds, so a read cannot deadlock, and a reader
//! that nobody reads takes no memory beyond the cap.

use std::collections::HashMap;
use std::sync::Arc;

use faro_proto::limits::MAX_BLOCK_BYTES;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::ClientConfig;
use crate::memory::{Charge, MemoryAccount};

const MAX_PAGE_BYTES: usize = 4 << 20;

/// The share with which a tile can fetch one page while another is being consumed. A reader starts
/// only as many tiles at once as can each have this much.
const USEFUL_SHARE_BYTES: usize = 2 * MAX_BLOCK_BYTES;

/// What all tiles of one reader share.
#[derive(Debug)]
pub(super) struct FlowControl {
    account: Arc<MemoryAccount>,
    max_bytes: usize,
    max_requests: usize,
    tiles_at_once: usize,
    /// However short memory is, each of the tiles that the consumer takes in turn may keep a page
    /// of this size. Together, those pages are as large as one block.
    least_page_bytes: usize,
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Debug, Default)]
struct State {
    total: Load,
    by_tile: HashMap<usize, Load>,
    /// The tile without whose next block the consumer cannot go on.
    awaited: Option<usize>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Load {
    /// What was asked for, or once it has arrived, what came.
    bytes: usize,
    /// What may come: a server sends one whole block, however little was asked for.
    worst_bytes: usize,
    requests: usize,
}

/// One tile's part of its reader's flow control.
#[derive(Debug, Clone)]
pub(super) struct TileFlow {
    flow: Arc<FlowControl>,
    tile: usize,
}

/// The right to have one page in flight. Dropping it returns the bytes.
#[derive(Debug)]
pub(super) struct PagePermit {
    owner: TileFlow,
    load: Load,
    charge: Charge,
}

impl FlowControl {
    /// For a reader of `tiles` tiles, whose consumer takes `in_turn` of them in turn.
    pub(super) fn new(
        config: &ClientConfig,
        account: Arc<MemoryAccount>,
        tiles: usize,
        in_turn: usize,
    ) -> Arc<Self> {
        let in_turn = in_turn.min(tiles).max(1);
        let bound = config.max_bytes_in_flight.min(account.share());
        let useful = (bound / USEFUL_SHARE_BYTES).min(config.max_requests_in_flight);
        Arc::new(Self {
            account,
            max_bytes: config.max_bytes_in_flight,
            max_requests: config.max_requests_in_flight,
            tiles_at_once: useful.min(tiles).max(in_turn),
            least_page_bytes: MAX_BLOCK_BYTES.div_ceil(in_turn),
            state: Mutex::default(),
            changed: Notify::new(),
        })
    }

    pub(super) fn tiles_at_once(&self) -> usize {
        self.tiles_at_once
    }

    /// The part of one tile, whose number must differ from those of the reader's other tiles.
    pub(super) fn for_tile(self: &Arc<Self>, tile: usize) -> TileFlow {
        TileFlow {
            flow: self.clone(),
            tile,
        }
    }

    pub(super) fn set_awaited(&self, tile: Option<usize>) {
        self.state.lock().awaited = tile;
        if tile.is_some() {
            self.changed.notify_waiters();
        }
    }

    /// The most bytes in flight as of now. It follows the reader's share of the client's memory,
    /// which changes as other readers and writers come and go.
    fn bound(&self) -> usize {
        self.max_bytes
            .min(self.account.share())
            .max(MAX_BLOCK_BYTES)
    }

    /// A tile's share, and the size of its pages.
    fn share_and_page(&self) -> (usize, usize) {
        let share = (self.bound() / self.tiles_at_once).max(self.least_page_bytes);
        let page = (share / 2).clamp(self.least_page_bytes, MAX_PAGE_BYTES);
        (share, page)
    }

    async fn wait_for<T>(&self, attempt: impl Fn(&mut State) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(outcome) = attempt(&mut self.state.lock()) {
                return outcome;
            }
            changed.await;
        }
    }
}

impl State {
    fn load_of(&self, tile: usize) -> Load {
        self.by_tile.get(&tile).copied().unwrap_or_default()
    }

    /// Notes that one of a tile's permits has changed.
    fn replace(&mut self, tile: usize, old: Load, new: Load) {
        let own = self.by_tile.entry(tile).or_default();
        for load in [&mut self.total, &mut *own] {
            load.bytes = load.bytes + new.bytes - old.bytes;
            load.worst_bytes = load.worst_bytes + new.worst_bytes - old.worst_bytes;
            load.requests = load.requests + new.requests - old.requests;
        }
        if *own == Load::default() {
            self.by_tile.remove(&tile);
        }
    }
}

impl Load {
    fn of_request(bytes: usize) -> Self {
        Self {
            bytes,
            worst_bytes: bytes.max(MAX_BLOCK_BYTES),
            requests: 1,
        }
    }
}

impl TileFlow {
    /// Whether a page fits beside `held` bytes that the consumer cannot free.
    pub(super) fn fits_beside(&self, held: usize) -> bool {
        let (share, page) = self.flow.share_and_page();
        held + page <= share
    }

    /// Waits for room for a page. `None` if there is none, although the consumer waits for it.
    pub(super) async fn page(&self) -> Option<PagePermit> {
        let attempt = |state: &mut State| match self.try_page(state) {
            None if state.awaited != Some(self.tile) => None,
            page => Some(page),
        };
        self.flow.wait_for(attempt).await
    }

    /// Waits for room for a page, or else until the consumer has taken everything and waits for
    /// more. Then it takes room for a single block, whatever the bounds on bytes.
    pub(super) async fn single_block(&self) -> PagePermit {
        let attempt = |state: &mut State| self.try_page(state).or_else(|| self.try_forcing(state));
        self.flow.wait_for(attempt).await
    }

    fn try_page(&self, state: &mut State) -> Option<PagePermit> {
        let (flow, own) = (&self.flow, state.load_of(self.tile));
        let (share, page) = flow.share_and_page();
        let load = Load::of_request(page);
        let reader_has_room = state.total.worst_bytes + load.worst_bytes <= flow.bound()
            && state.total.requests < flow.max_requests;
        // Other tiles must not keep the awaited one from asking a second replica.
        let is_urgent_hedge = own.requests > 0 && state.awaited == Some(self.tile);
        if own.bytes + page > share || !(reader_has_room || is_urgent_hedge) {
            return None;
        }
        let charge = flow.account.try_charge(load.worst_bytes)?;
        Some(self.permit(state, load, charge))
    }

    fn try_forcing(&self, state: &mut State) -> Option<PagePermit> {
        let is_due = state.awaited == Some(self.tile)
            && state.load_of(self.tile) == Load::default()
            && state.total.requests < self.flow.max_requests;
        is_due.then(|| {
            let load = Load::of_request(self.flow.least_page_bytes);
            let charge = self.flow.account.force_charge(load.worst_bytes);
            self.permit(state, load, charge)
        })
    }

    fn permit(&self, state: &mut State, load: Load, charge: Charge) -> PagePermit {
        state.replace(self.tile, Load::default(), load);
        PagePermit {
            owner: self.clone(),
            load,
            charge,
        }
    }
}

impl PagePermit {
    pub(super) fn bytes(&self) -> usize {
        self.load.bytes
    }

    /// The page has arrived, with this many bytes.
    pub(super) fn shrink_to(&mut self, bytes: usize) {
        let TileFlow { flow, tile } = &self.owner;
        let arrived = Load {
            bytes,
            worst_bytes: bytes,
            requests: 0,
        };
        self.charge.shrink_to(bytes);
        let asked = std::mem::replace(&mut self.load, arrived);
        flow.state.lock().replace(*tile, asked, arrived);
        flow.changed.notify_waiters();
    }
}

impl Drop for PagePermit {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
