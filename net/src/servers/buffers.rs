//! Where the bodies of replies go. A client reuses its buffers, since it reads without pause.

use std::fmt::Debug;
use std::ops::DerefMut;
use std::sync::Arc;

use bytes::Bytes;

/// A source of buffers for replies.
pub trait Buffers: Debug + Send + Sync + 'static {
    /// A buffer of exactly this length, with any content.
    fn take(self: Arc<Self>, bytes: usize) -> Box<dyn ReplyBuffer>;
}

/// The buffer for one reply.
pub trait ReplyBuffer: DerefMut<Target = [u8]> + Send {
    /// Shares it, once it is filled.
    fn into_bytes(self: Box<Self>) -> Bytes;
}

#[derive(Debug)]
pub struct FreshBuffers;

impl Buffers for FreshBuffers {
    fn take(self: Arc<Self>, bytes: usize) -> Box<dyn ReplyBuffer> {
        Box::new(vec![0; bytes])
    }
}

impl ReplyBuffer for Vec<u8> {
    fn into_bytes(self: Box<Self>) -> Bytes {
        Bytes::from(*self)
    }
}
