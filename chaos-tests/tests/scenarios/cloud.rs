//! An object store on loopback: as much of S3 as a server's start needs, and whatever a rule adds.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::Command;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

/// A status with any headers after it, and a body.
pub type Answer = (&'static str, String);

type Rule = Box<dyn Fn(&str) -> Option<Answer> + Send + Sync>;

pub struct Cloud {
    endpoint: String,
    pub state: Arc<State>,
    _serving: AbortOnDropHandle<()>,
}

pub struct State {
    /// Gets a whole request, and may answer in place of the bucket.
    rule: Rule,
    pub requests: Mutex<Vec<String>>,
    pub hangs: watch::Sender<bool>,
    /// The last object written, which holds what a start's probe does.
    probe: Mutex<String>,
}

pub fn error(status: &'static str, code: &str, rest: &str) -> Option<Answer> {
    let body = format!("<Error><Code>{code}</Code><Message>No.</Message>{rest}</Error>");
    Some((status, body))
}

impl Cloud {
    pub async fn start(rule: impl Fn(&str) -> Option<Answer> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(State {
            rule: Box::new(rule),
            requests: Mutex::default(),
            hangs: watch::Sender::new(false),
            probe: Mutex::default(),
        });
        let shared = state.clone();
        let serving = tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(shared.clone().serve(BufReader::new(socket)));
            }
        });
        Self {
            endpoint,
            state,
            _serving: AbortOnDropHandle::new(serving),
        }
    }

    /// The credentials are explicit, so that none is looked up anywhere.
    pub fn offer_to(&self, command: &mut Command) {
        command.envs([
            ("FARO_OBJECT_STORE", "s3://bucket"),
            ("AWS_ENDPOINT", &self.endpoint),
            ("AWS_ACCESS_KEY_ID", "key"),
            ("AWS_SECRET_ACCESS_KEY", "secret"),
            ("AZURE_STORAGE_ENDPOINT", &self.endpoint),
            ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
            ("AZURE_STORAGE_ACCOUNT_KEY", "c2VjcmV0"),
            ("AZURE_ALLOW_HTTP", "true"),
        ]);
    }

    pub fn count(&self, words: &str) -> usize {
        let requests = self.state.requests.lock();
        requests.iter().filter(|text| text.contains(words)).count()
    }
}

impl State {
    async fn serve(self: Arc<Self>, mut socket: BufReader<TcpStream>) -> std::io::Result<()> {
        let mut head = String::new();
        while socket.read_line(&mut head).await? > "\r\n".len() {}
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        socket.read_exact(&mut body).await?;
        let request = head + &String::from_utf8_lossy(&body);
        self.requests.lock().push(request.clone());
        self.hangs.subscribe().wait_for(|hangs| !hangs).await.ok();
        let (status, body) = (self.rule)(&request).unwrap_or_else(|| self.answer(&request));
        let answer = format!(
            "HTTP/1.1 {status}\r\nETag: \"1\"\r\nLast-Modified: Mon, 02 Mar 2026 09:00:00 GMT\r\n\
             Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        socket.write_all(answer.as_bytes()).await
    }

    fn answer(&self, request: &str) -> Answer {
        let (mut words, mut probe) = (request.split(' '), self.probe.lock());
        let body = match (words.next(), words.next().unwrap_or_default()) {
            (Some("PUT"), path) => {
                *probe = path.replace("/bucket/", "");
                String::new()
            }
            (Some("POST"), _) => format!(
                "<DeleteResult><Deleted><Key>{}</Key></Deleted></DeleteResult>",
                std::mem::take(&mut *probe)
            ),
            (_, path) if !path.contains("list-type") => {
                let status = "206 Partial Content\r\nContent-Range: bytes 0-3/4";
                return (status, "FARO".into());
            }
            _ if probe.is_empty() => "<ListBucketResult/>".into(),
            _ => format!(
                "<ListBucketResult><Contents><Key>{probe}</Key><Size>4</Size>\
                 <LastModified>2026-03-02T09:00:00Z</LastModified></Contents></ListBucketResult>"
            ),
        };
        ("200 OK", body)
    }
}
