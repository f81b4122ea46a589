//! The memory that one read or write moves.

use std::{fmt, io};

use crate::memory::Buffer;

const SWAPPED: &str = "the volume gave back another buffer than it was given";

/// The memory for one read or write. Its bytes stay at their addresses when it is moved.
pub struct IoBuffer {
    pub(crate) backing: Backing,
    /// How much of the front has been transferred, and is hidden.
    done: usize,
}

/// Blocks travel in pages, and everything else on the heap.
pub enum Backing {
    Pages(Buffer),
    Heap(Vec<u8>),
}

impl Backing {
    pub fn zeroed(bytes: usize) -> Self {
        Self::Heap(vec![0; bytes])
    }

    pub fn into_pages(self) -> io::Result<Buffer> {
        match self {
            Self::Pages(pages) => Ok(pages),
            Self::Heap(_) => Err(io::Error::other(SWAPPED)),
        }
    }

    pub fn into_heap(self) -> io::Result<Vec<u8>> {
        match self {
            Self::Heap(bytes) => Ok(bytes),
            Self::Pages(_) => Err(io::Error::other(SWAPPED)),
        }
    }
}

impl IoBuffer {
    pub(crate) fn new(backing: Backing) -> Self {
        Self { backing, done: 0 }
    }

    pub(crate) fn advance(&mut self, bytes: usize) {
        self.done += bytes.min(self.remaining());
    }

    /// How many bytes are to be transferred.
    pub fn remaining(&self) -> usize {
        match &self.backing {
            Backing::Pages(pages) => pages.len() - self.done,
            Backing::Heap(bytes) => bytes.len() - self.done,
        }
    }

    /// Those bytes, in order.
    pub fn chunks_mut(&mut self) -> Vec<&mut [u8]> {
        match &mut self.backing {
            Backing::Pages(pages) => pages.chunks_mut(self.done).collect(),
            Backing::Heap(bytes) => vec![&mut bytes[self.done..]],
        }
    }
}

impl fmt::Debug for IoBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IoBuffer({} bytes)", self.remaining())
    }
}
