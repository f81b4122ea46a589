//! The links between machines, their names, and what is wrong with either.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use faro_chaos::Flow;
use faro_net::Socket;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::pipe::Pipe;
use super::setup::Setup;

/// What can be wrong with the way from one machine to another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Harm {
    /// Nothing arrives, and nobody is told. As with TCP, it all arrives once the link is back.
    Silent,
    /// Connections are reset, and new ones refused.
    Cut,
    /// More delay, and a limit in bytes per second.
    Slow(Duration, u64),
    /// A limit in bytes per second that all of these links share, as behind one network card.
    Narrow(u64),
    /// Now and then a byte of a server's reply is flipped.
    Garbled,
    /// The first machine's look-ups of names take this long.
    SlowLookups(Duration),
    /// They fail.
    NoLookups,
}

/// `None` stands for every machine.
type Ends = (Option<IpAddr>, Option<IpAddr>);

/// A new connection, and where it comes from.
pub type Arrival = (Box<dyn Socket>, SocketAddr);

/// Lasts until it is dropped.
#[derive(Debug)]
#[must_use]
pub struct Impairment(Wires, u64);

/// How many more bytes a server's data connections may carry in one direction.
#[derive(Debug)]
pub struct Allowance {
    pub flow: Flow,
    pub bytes: usize,
    pub exceeded: CancellationToken,
}

#[derive(Debug, Clone)]
pub struct Wires(Arc<Mutex<State>>);

#[derive(Debug)]
pub struct State {
    delay: Duration,
    bytes_per_second: u64,
    pub window_bytes: usize,
    harms: BTreeMap<u64, (Ends, Harm)>,
    /// When each link has sent all that it was given.
    idle_at: BTreeMap<(IpAddr, IpAddr), Instant>,
    /// The same for each narrow place, by the number of its harm.
    clear_at: BTreeMap<u64, Instant>,
    /// All that each machine has sent.
    pub sent_bytes: BTreeMap<IpAddr, u64>,
    pipes: Vec<Weak<Mutex<Pipe>>>,
    last_number: u64,
    pub allowances: BTreeMap<IpAddr, Allowance>,
    pub names: BTreeMap<String, IpAddr>,
    pub listeners: BTreeMap<SocketAddr, mpsc::UnboundedSender<Arrival>>,
}

impl Wires {
    pub fn new(setup: &Setup) -> Self {
        let (harms, idle_at, pipes, last_number, names, listeners) = Default::default();
        Self(Arc::new(Mutex::new(State {
            delay: setup.delay,
            bytes_per_second: setup.bytes_per_second,
            window_bytes: setup.window_bytes,
            harms,
            idle_at,
            clear_at: BTreeMap::new(),
            sent_bytes: BTreeMap::new(),
            pipes,
            last_number,
            allowances: BTreeMap::new(),
            names,
            listeners,
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    pub fn new_address(&self) -> IpAddr {
        Ipv4Addr::from_bits(10 << 24 | self.lock().next_number() as u32).into()
    }

    pub fn impair(&self, ends: Ends, harm: Harm) -> Impairment {
        let mut state = self.lock();
        let number = state.next_number();
        state.harms.insert(number, (ends, harm));
        if harm == Harm::Cut {
            state.each_pipe(|pipe| {
                pipe.is_reset |=
                    covers(ends, pipe.from, pipe.to) || covers(ends, pipe.to, pipe.from);
                pipe.wake();
            });
        }
        Impairment(self.clone(), number)
    }

    /// From now on, nothing passes on the data connections that a machine has open.
    pub fn forget_flows(&self, address: IpAddr) {
        self.lock().each_pipe(|pipe| {
            pipe.is_forgotten |= pipe.flow.is_some() && [pipe.from, pipe.to].contains(&address);
        });
    }

    /// How many connections a machine has open.
    pub fn connections(&self, address: IpAddr) -> usize {
        let mut count = 0;
        self.lock()
            .each_pipe(|pipe| count += usize::from(pipe.to == address && pipe.has_reader));
        count
    }
}

impl Drop for Impairment {
    fn drop(&mut self) {
        let (mut state, now) = (self.0.lock(), Instant::now());
        let (ends, _) = state.harms.remove(&self.1).unwrap();
        state.clear_at.remove(&self.1);
        // What has queued up behind a slow link would otherwise be late long after it is mended.
        state
            .idle_at
            .retain(|&(from, to), _| !covers(ends, from, to));
        state.each_pipe(|pipe| {
            if covers(ends, pipe.from, pipe.to) {
                pipe.packets
                    .iter_mut()
                    .for_each(|(at, _)| *at = now.min(*at));
            }
            pipe.wake();
        });
    }
}

impl State {
    pub fn harms(&self, from: IpAddr, to: IpAddr) -> impl Iterator<Item = Harm> {
        let harms = self.harms.values();
        harms.filter_map(move |&(ends, harm)| covers(ends, from, to).then_some(harm))
    }

    pub fn has(&self, from: IpAddr, to: IpAddr, harm: Harm) -> bool {
        self.harms(from, to).any(|other| other == harm)
    }

    /// A link's delay, and its bytes per second.
    pub fn speed(&self, from: IpAddr, to: IpAddr) -> (Duration, u64) {
        self.harms(from, to).fold(
            (self.delay, self.bytes_per_second),
            |(delay, rate), harm| match harm {
                Harm::Slow(more, limit) => (delay + more, rate.min(limit)),
                Harm::Narrow(limit) => (delay, rate.min(limit)),
                _ => (delay, rate),
            },
        )
    }

    /// Takes the link's time for a packet, and returns when that arrives.
    pub fn transmit(&mut self, from: IpAddr, to: IpAddr, bytes: usize) -> Instant {
        let ((delay, rate), now) = (self.speed(from, to), Instant::now());
        *self.sent_bytes.entry(from).or_default() += bytes as u64;
        let take = |free_at: &mut Instant, rate: u64| {
            *free_at = now.max(*free_at) + Duration::from_secs_f64(bytes as f64 / rate as f64);
            *free_at
        };
        let mut sent_at = take(self.idle_at.entry((from, to)).or_insert(now), rate);
        for (&number, &(ends, harm)) in &self.harms {
            if let Harm::Narrow(rate) = harm
                && covers(ends, from, to)
            {
                sent_at = sent_at.max(take(self.clear_at.entry(number).or_insert(now), rate));
            }
        }
        sent_at + delay
    }

    pub fn new_pipe(&mut self, from: IpAddr, to: IpAddr) -> Arc<Mutex<Pipe>> {
        let pipe = Arc::new(Mutex::new(Pipe::new(from, to)));
        if self.pipes.len() == self.pipes.capacity() {
            self.pipes.retain(|pipe| pipe.strong_count() > 0);
            self.pipes.reserve(self.pipes.len());
        }
        self.pipes.push(Arc::downgrade(&pipe));
        pipe
    }

    /// How many of the next `bytes` in a pipe may be read.
    pub fn let_through(&mut self, pipe: &Pipe, bytes: usize) -> usize {
        let server = if pipe.flow == Some(Flow::Replies) {
            pipe.from
        } else {
            pipe.to
        };
        let allowance = self.allowances.get_mut(&server);
        let Some(allowance) = allowance.filter(|allowance| Some(allowance.flow) == pipe.flow)
        else {
            return bytes;
        };
        if bytes > allowance.bytes {
            allowance.exceeded.cancel();
        }
        let passing = bytes.min(allowance.bytes);
        allowance.bytes -= passing;
        passing
    }

    pub fn each_pipe(&self, mut visit: impl FnMut(&mut Pipe)) {
        let pipes = self.pipes.iter().filter_map(Weak::upgrade);
        pipes.for_each(|pipe| visit(&mut pipe.lock()));
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}

fn covers((first, second): Ends, from: IpAddr, to: IpAddr) -> bool {
    first.is_none_or(|first| first == from) && second.is_none_or(|second| second == to)
}
