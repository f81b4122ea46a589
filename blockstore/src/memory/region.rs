//! Where the store's pages come from.

use std::ops::DerefMut;
use std::{fmt, io};

use memmap2::{Advice, MmapOptions};

/// Bytes that the store owns until it, and every [`Page`](crate::Page) read from it, is dropped.
pub type Region = Box<dyn DerefMut<Target = [u8]> + Send + Sync>;

/// Where the store's pages come from: huge-page files, a NUMA node, a pool shared with an engine.
pub trait Memory: fmt::Debug + Send + Sync {
    /// Gives at least `bytes`, with any content and alignment. A store calls this once.
    fn map(&self, bytes: usize) -> io::Result<Region>;
}

/// The default [`Memory`]: an anonymous mapping, resident only as far as it has been used.
#[derive(Debug, Clone, Copy, Default)]
pub struct AnonymousMemory;

impl Memory for AnonymousMemory {
    fn map(&self, bytes: usize) -> io::Result<Region> {
        let map = MmapOptions::new().len(bytes).map_anon()?;
        // Fewer faults on first touch, and no users' data in core dumps. Both are optional.
        for advice in [Advice::HugePage, Advice::DontDump] {
            if let Err(error) = map.advise(advice) {
                tracing::debug!(?advice, %error, "the kernel declined advice on the arena");
            }
        }
        Ok(Box::new(map))
    }
}
