//! The traits that a disk stands behind.

use std::any::Any;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;

use super::buffer::IoBuffer;

/// A flat folder of files, each written once from front to back.
///
/// Any call may fail or never return. [`io::ErrorKind::StorageFull`] means full, and
/// [`io::ErrorKind::NotFound`] is the answer for a name that does not exist. Check an
/// implementation with [`conformance`](crate::conformance).
#[async_trait]
pub trait Volume: fmt::Debug + Send + Sync {
    /// What to call the volume in messages and statistics.
    fn path(&self) -> &Path;

    /// A few words on how it does I/O.
    fn engine(&self) -> String;

    /// Every file's name and size.
    async fn list(&self) -> io::Result<Vec<(String, u64)>>;

    /// Makes an empty file for writing, in place of any of that name.
    async fn create(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>>;

    /// Opens a file for reading.
    async fn open(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>>;

    /// Renames a file, in place of any called `to`. A crash leaves one name or the other.
    async fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Deletes a file.
    async fn remove(&self, name: &str) -> io::Result<()>;

    /// Makes the names of all files outlast a crash.
    async fn sync(&self) -> io::Result<()>;

    /// How much room there is.
    async fn space(&self) -> io::Result<Space>;

    /// Lets the store recognize a [`DirVolume`](crate::DirVolume). Other programs can change a
    /// directory, so the store keeps a closer watch on one.
    #[doc(hidden)]
    fn as_any_volume(&self) -> Option<&dyn Any> {
        None
    }
}

/// An open file of a [`Volume`]. Reads and writes own their buffer, and give it back with the
/// number of bytes moved, which may be fewer than it holds.
#[async_trait]
pub trait VolumeFile: Send + Sync {
    /// Reads into the front of `buffer`. Zero bytes means the end of the file.
    async fn read_at(
        self: Arc<Self>,
        offset: u64,
        buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)>;

    /// Writes from the front of `buffer`. The offset is where the last write ended.
    async fn write_at(
        self: Arc<Self>,
        offset: u64,
        buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)>;

    /// Makes what was written outlast a crash. After a failure the file is never written again.
    async fn sync(self: Arc<Self>) -> io::Result<()>;
}

/// How a file will be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Bulk data, not worth caching. Addresses, offsets and lengths are multiples of 4,096, and a
    /// short transfer must be too.
    Aligned,
    /// Small reads and writes at any offset.
    Buffered,
}

/// A volume's size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Space {
    /// What can still be written.
    pub free_bytes: u64,
    /// Used and free together.
    pub total_bytes: u64,
}
