//! Receives large bodies in few pieces. Waking for each packet costs a fifth of a transfer.

use std::io;
use std::pin::Pin;
use std::sync::LazyLock;
use std::task::{Context, Poll};
use std::time::Duration;

use nix::{libc, setsockopt_impl, sockopt_impl};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::tcp::OwnedReadHalf;
use tokio::time::{Instant, Sleep, sleep};

/// Smaller reads may come from a buffering reader, which asks for more than it needs.
const LARGE_READ_BYTES: usize = 64 << 10;
const HIGHEST_MARK_BYTES: usize = 1 << 20;

/// After this, any byte ends a wait, so that a slow peer is not taken for a silent one.
const PATIENCE: Duration = Duration::from_millis(100);

sockopt_impl!(
    LowWaterMark,
    SetOnly,
    libc::SOL_SOCKET,
    libc::SO_RCVLOWAT,
    usize
);

/// From Linux 4.18 on, lowering the mark wakes a reader for the bytes that are there already.
static IS_SAFE: LazyLock<bool> = LazyLock::new(|| {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release
        .split('.')
        .map(|number| number.parse::<u32>().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(4), Some(18))
});

/// Has the kernel hold back the wake-up of a large read until much of it can be filled.
pub struct LowWater {
    socket: OwnedReadHalf,
    mark_bytes: usize,
    is_waiting: bool,
    patience: Pin<Box<Sleep>>,
}

impl LowWater {
    pub fn new(socket: OwnedReadHalf) -> Self {
        Self {
            socket,
            mark_bytes: 1,
            is_waiting: false,
            patience: Box::pin(sleep(PATIENCE)),
        }
    }

    fn mark_for(&mut self, cx: &mut Context<'_>, read_bytes: usize) -> usize {
        if read_bytes < LARGE_READ_BYTES || !*IS_SAFE {
            return 1;
        }
        if !std::mem::replace(&mut self.is_waiting, true) {
            self.patience.as_mut().reset(Instant::now() + PATIENCE);
        }
        match self.patience.as_mut().poll(cx) {
            Poll::Pending => read_bytes.min(HIGHEST_MARK_BYTES),
            Poll::Ready(()) => 1,
        }
    }
}

impl AsyncRead for LowWater {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let read @ Poll::Ready(_) = Pin::new(&mut self.socket).poll_read(cx, buffer) {
            self.is_waiting = false;
            return read;
        }
        let mark_bytes = self.mark_for(cx, buffer.remaining());
        // A sandbox may refuse the option.
        if mark_bytes != self.mark_bytes
            && nix::sys::socket::setsockopt(self.socket.as_ref(), LowWaterMark, &mark_bytes).is_ok()
        {
            self.mark_bytes = mark_bytes;
        }
        Poll::Pending
    }
}

#[cfg(test)]
#[expect(clippy::disallowed_types, reason = "it tests real sockets")]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};
    use tokio::time::timeout;

    use super::*;

    #[tokio::test]
    async fn a_read_gets_what_has_arrived_even_if_the_rest_never_does() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut sender = TcpStream::connect(listener.local_addr().unwrap())
            .await
            .unwrap();
        let (input, _output) = listener.accept().await.unwrap().0.into_split();
        let (mut input, mut buffer) = (LowWater::new(input), vec![0; 2 << 20]);
        for (room, sent) in [(2 << 20, 10), (100_000, 100_000), (12, 3)] {
            let receiving = async {
                let mut received = 0;
                while received < sent {
                    received += input.read(&mut buffer[received..room]).await.unwrap();
                }
                received
            };
            let data = vec![7; sent];
            let both = async { tokio::join!(biased; receiving, sender.write_all(&data)) };
            let (received, _) = timeout(Duration::from_secs(60), both).await.unwrap();
            assert_eq!(received, sent);
        }
    }
}
