//! URLs, the check at start-up, and a round trip on a real S3-compatible server.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;

use faro_blockstore::{Bucket, ErrorKind};
use faro_faulty_storage::{BucketFault, FaultyBucket};
use faro_proto::AppId;
use futures::future::try_join_all;

use super::{open, upload};
use crate::environments::skip;
use crate::support::*;

const URL: &str = "FARO_TEST_BUCKET";

/// Without these, the client would look for AWS and for credentials beyond this machine.
const SETTINGS: [&str; 3] = ["AWS_ENDPOINT", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"];

#[tokio::test(flavor = "multi_thread")]
async fn a_bucket_of_files_passes_the_check_and_is_left_empty() {
    let dir = tempfile::tempdir().unwrap();
    let url = format!("file://{}", dir.path().display());
    let bucket = Bucket::open(&url).unwrap();
    assert_eq!(bucket.to_string(), format!("{url}/faro"));
    bucket.check().await.unwrap();
    assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn a_url_that_cannot_be_used_is_refused_in_one_line_without_its_secrets() {
    for (url, words) in [
        ("", "is not valid"),
        ("/just/a/path", "is not valid"),
        ("ftp://host/x", "of no known form"),
        ("s3:///x", "of no known form"),
        ("s3://key:secret@bucket/x", "takes no credentials"),
        ("az://container/x?sig=secret", "takes no credentials"),
        ("file:///no/such/dir\nectory", "does not exist"),
    ] {
        let error = Bucket::open(url).unwrap_err();
        let message = error.to_string();
        assert!(message.contains(words), "{message}");
        assert!(
            !message.contains('\n') && !message.contains("secret"),
            "{message}"
        );
        assert_eq!(error.kind(), ErrorKind::Invalid);
    }
}

#[tokio::test(start_paused = true)]
async fn the_check_needs_every_kind_of_request() {
    for (refused, words) in [
        ("put", "write to"),
        ("list", "list"),
        ("get", "read from"),
        ("delete", "delete from"),
    ] {
        let flaky = FaultyBucket::default();
        flaky.set_rule(move |verb, _| (verb == refused).then_some(BucketFault::Hang));
        let message = flaky.bucket().check().await.unwrap_err().to_string();
        assert!(
            message.starts_with(&format!("cannot {words} flaky://cluster/faro")),
            "{message}"
        );
        assert_eq!(flaky.names().await.len(), usize::from(refused == "delete"));
    }
}

/// Answers requests on loopback with these errors in turn, as S3 would. Returns its URL.
fn refusing_server(answers: &'static [(&str, &str)]) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (status, code) in answers {
            let mut socket = BufReader::new(listener.accept().unwrap().0);
            let head = socket.by_ref().lines().map(Result::unwrap);
            head.take_while(|line| !line.is_empty()).for_each(drop);
            socket.read_exact(&mut [0; b"FARO".len()]).unwrap();
            let body = format!("<?xml version=\"1.0\"?>\n<Error><Code>{code}</Code></Error>");
            let head = format!(
                "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}",
                body.len()
            );
            write!(socket.get_mut(), "{head}\r\n\r\n{body}").unwrap();
        }
    });
    endpoint
}

#[test]
fn s3_is_retried_when_it_throttles_and_its_refusals_come_in_one_clear_line() {
    const THROTTLED: (&str, &str) = ("503 Slow Down", "SlowDown");
    let denied = refusing_server(&[
        THROTTLED,
        THROTTLED,
        ("403 Forbidden", "InvalidAccessKeyId"),
    ]);
    let missing = refusing_server(&[("404 Not Found", "NoSuchBucket")]);
    for (endpoint, key, words) in [
        (
            &denied[..],
            "key",
            "Invalid: cannot write to s3://bucket/a/faro: the credentials are wrong",
        ),
        (
            &missing,
            "key",
            "Invalid: cannot write to s3://bucket/a/faro: the bucket does not exist",
        ),
        (&missing, "new\nline", "a credential is malformed"),
        (
            &missing["http://".len()..],
            "key",
            "the endpoint must be a URL",
        ),
    ] {
        // Settings come from the environment, which only a new process can be given safely.
        let output = Command::new(std::env::current_exe().unwrap())
            .args([
                "--ignored",
                "--nocapture",
                "print_why_the_bucket_is_refused",
            ])
            .env_clear()
            .envs(SETTINGS.into_iter().zip([endpoint, key, "secret"]))
            .env("FARO_TEST_REFUSED_BUCKET", "s3://bucket/a")
            .output();
        let printed = String::from_utf8(output.unwrap().stdout).unwrap();
        let line = printed.lines().find(|line| line.contains(words));
        assert!(
            line.is_some_and(|line| line.ends_with("<end>")),
            "{printed}"
        );
    }
}

#[tokio::test]
#[ignore = "the test above runs this in an environment of its own"]
async fn print_why_the_bucket_is_refused() {
    let Ok(url) = std::env::var("FARO_TEST_REFUSED_BUCKET") else {
        return skip("another test runs it");
    };
    let error = async { Bucket::open(&url)?.check().await }
        .await
        .unwrap_err();
    println!("{:?}: {error}<end>", error.kind());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs an S3-compatible server, named by FARO_TEST_BUCKET"]
async fn a_real_bucket_keeps_segments_and_lists_past_a_page() {
    let Ok(url) = std::env::var(URL) else {
        return skip(&format!("{URL} is not set"));
    };
    let is_set = |name: &str| std::env::var(name).is_ok();
    let has_endpoint = is_set(SETTINGS[0]) || is_set("AWS_ENDPOINT_URL");
    let is_explicit =
        url.starts_with("s3://") && has_endpoint && SETTINGS[1..].iter().all(|name| is_set(name));
    assert!(
        is_explicit || url.starts_with("file://"),
        "{URL} takes file://, or s3:// with {SETTINGS:?}"
    );
    let bucket = Bucket::open(&url).unwrap();
    bucket.check().await.unwrap();

    let mut stored = slices(0, 2000..2040, 10, 100 * KIB);
    let app = AppId::new(&format!("{:x}", rand::random::<u64>())).unwrap();
    stored
        .iter_mut()
        .for_each(|slice| slice.tile.app = app.clone());
    let (store, Slice { tile, spec, .. }) = (upload(&bucket, &stored).await, &stored[0]);
    let removed: Vec<_> = (0..1100).map(attempt).collect();
    for batch in removed.chunks(20) {
        let removals = batch
            .iter()
            .map(|attempt| store.remove_attempt(tile, *spec, *attempt));
        try_join_all(removals).await.unwrap();
    }
    let other = open(&bucket).await;
    other.attach(&app, tile.shuffle, None).await.unwrap();
    let listing = other.slices(tile, Default::default(), u32::MAX, 100).await;
    assert_eq!(listing.unwrap().removed, removed);
    assert_holds(&other, &stored).await;

    let is_listed = async || {
        bucket
            .apps()
            .await
            .unwrap()
            .iter()
            .any(|found| found.app == app)
    };
    assert!(is_listed().await);
    bucket.purge_app(&app).await.unwrap();
    assert!(!is_listed().await);
    let last = open(&bucket).await;
    last.attach(&app, tile.shuffle, None).await.unwrap();
    assert_eq!(last.tiles(), []);
}
