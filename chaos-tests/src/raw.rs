//! A client that speaks frames directly, to misbehave as the real one never would.

use bytes::Bytes;
use faro_proto::SliceIndex;
use faro_proto::wire::frame::{self, Frame};
use faro_proto::wire::handshake::Versions;
use faro_proto::wire::pb::{self, reply, request};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{DEADLINE, Job, MIB, within_deadline};

/// A connection to a server's data plane.
pub struct Raw<S = TcpStream>(pub S);

impl Raw {
    /// Connects and offers `versions`. Returns the server's first reply too.
    pub async fn greet(address: &str, versions: Versions) -> (Self, reply::Kind) {
        Self::greet_over(dial(address).await, versions).await
    }

    /// Connects to a server that must welcome it.
    pub async fn connect(address: &str) -> Self {
        Self::over(dial(address).await).await
    }
}

async fn dial(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Raw<S> {
    async fn greet_over(stream: S, versions: Versions) -> (Self, reply::Kind) {
        let mut raw = Self(stream);
        raw.0.write_all(&versions.greeting()).await.unwrap();
        raw.0.read_exact(&mut [0; 8]).await.unwrap();
        let first = raw.reply().await;
        (raw, first)
    }

    /// Greets the server at the other end of `stream`, which must welcome it.
    pub async fn over(stream: S) -> Self {
        let (raw, first) = Self::greet_over(stream, Versions::OURS).await;
        assert!(matches!(first, reply::Kind::Welcome(_)), "{first:?}");
        raw
    }

    /// Sends a request with no body.
    pub async fn send(&mut self, id: u64, kind: request::Kind) {
        self.0.write_all(&encode(id, kind, 0).await).await.unwrap();
    }

    /// The next reply, without its body. Reports of progress are passed over.
    pub async fn reply(&mut self) -> reply::Kind {
        self.reply_with_body().await.0
    }

    /// The same, with its body.
    pub async fn reply_with_body(&mut self) -> (reply::Kind, Vec<u8>) {
        let (reply, bytes) =
            within_deadline("a reply", frame::read_header::<pb::Reply>(&mut self.0))
                .await
                .unwrap();
        let mut body = vec![0; bytes];
        self.0.read_exact(&mut body).await.unwrap();
        match reply.kind.unwrap() {
            reply::Kind::Progress(_) => Box::pin(self.reply_with_body()).await,
            kind => (kind, body),
        }
    }

    /// The reason that the server gives before it closes the connection.
    pub async fn last_words(mut self) -> String {
        let reply::Kind::Failure(failure) = self.reply().await else {
            panic!("no reason was given")
        };
        assert_eq!(
            within_deadline("the end", self.0.read(&mut [0]))
                .await
                .unwrap(),
            0
        );
        failure.message
    }
}

/// A request's frame, with a body of filler.
pub async fn encode(id: u64, kind: request::Kind, body_bytes: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    let frame = Frame::new(
        &pb::Request {
            id,
            kind: Some(kind),
            ..Default::default()
        },
        vec![Bytes::from(vec![7; body_bytes])],
    );
    frame.write(&mut bytes, DEADLINE).await.unwrap();
    bytes
}

/// The job's first tile.
pub fn tile(job: &Job) -> pb::Tile {
    pb::Tile {
        app: job.handle.app().as_str().into(),
        shuffle: job.handle.shuffle().0,
        group: 0,
        range: 0,
    }
}

/// Offers a slice of `mebibytes`, for an attempt that nobody reads.
pub fn offer(job: &Job, attempt: u64, mebibytes: u32) -> request::Kind {
    offer_within(60_000, job, attempt, mebibytes)
}

/// The same, with a limit on how long the server may wait for room.
pub fn offer_within(patience_ms: u32, job: &Job, attempt: u64, mebibytes: u32) -> request::Kind {
    let mut index = SliceIndex::default();
    (0..mebibytes).for_each(|partition| index.push(partition, MIB).unwrap());
    request::Kind::Offer(pb::Offer {
        tile: Some(tile(job)),
        spec: Some(pb::Spec {
            level: 0,
            replicas: 1,
        }),
        slice: Some(pb::Slice {
            attempt: attempt + (1 << 32),
            bytes: mebibytes << 20,
            ..Default::default()
        }),
        index: index.encode(),
        lease_ms: 60_000,
        patience_ms,
        ..Default::default()
    })
}
