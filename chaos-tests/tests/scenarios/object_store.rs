//! An object store that is set up wrongly, hangs, or keeps empty folders.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use faro_proto::wire::pb::{self, server_client::ServerClient};
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::process::Command;
use tokio::time::timeout;

use crate::by_hand::*;
use crate::cloud::{Answer, Cloud, error};
use crate::fixture::*;

const MOVED: &str = "301 Moved Permanently\r\nx-amz-bucket-region: eu-west-2";
const BAD: &str = "400 Bad Request";
const SIGNED_RIGHTLY: &str = "/eu-west-2/s3/";

/// The ways in which a store in eu-west-2 answers a request that is signed for another region.
const MISDIRECTIONS: [fn(&str) -> Option<Answer>; 3] = [
    |_| error(MOVED, "PermanentRedirect", ""),
    |_| {
        let region = "<Region>eu-west-2</Region>";
        error(BAD, "AuthorizationHeaderMalformed", region)
    },
    |head| match head.starts_with("HEAD /bucket/ ") {
        true => Some((MOVED, String::new())),
        false => error("301 Moved Permanently", "PermanentRedirect", ""),
    },
];

fn standalone(dir: &Path) -> Command {
    let mut command = command(&["standalone", "--memory", "32m", "--dir"]);
    command.arg(dir).env("FARO_LISTEN", "127.0.0.1:0");
    command
}

fn standalone_on(cloud: &Cloud, dir: &Path) -> Command {
    let mut command = standalone(dir);
    cloud.offer_to(&mut command);
    command
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_region_stops_the_start_and_names_the_right_one() {
    let dir = tempfile::tempdir().unwrap();
    for misdirection in MISDIRECTIONS {
        let s3 = Cloud::start(misdirection).await;
        let said = refusal(standalone_on(&s3, dir.path()).env("AWS_REGION", "us-west-1")).await;
        let words = "the bucket is in region eu-west-2, and not in us-west-1";
        assert!(said.contains(words) && said.lines().count() == 1, "{said}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_expired_or_malformed_credential_stops_the_start_and_is_not_repeated() {
    let dir = tempfile::tempdir().unwrap();
    let s3 = Cloud::start(|_| error(BAD, "ExpiredToken", "<Token-0>hush</Token-0>")).await;
    for (token, words) in [("hush", "ExpiredToken"), ("hush\nhush", "is malformed")] {
        let said = refusal(standalone_on(&s3, dir.path()).env("AWS_SESSION_TOKEN", token)).await;
        assert!(said.contains(words) && said.lines().count() == 1, "{said}");
        assert!(!said.contains("hush"), "{said}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_region_that_is_not_set_is_discovered() {
    let dir = tempfile::tempdir().unwrap();
    for misdirection in MISDIRECTIONS {
        let rule = move |head: &str| misdirection(head).filter(|_| !head.contains(SIGNED_RIGHTLY));
        let s3 = Cloud::start(rule).await;
        let (server, address) = serve(&mut standalone_on(&s3, dir.path())).await;
        assert_eq!(metric(&address, "faro_object_store_ok").await, 1);
        assert_eq!(s3.count("POST /bucket"), 1);
        terminate(server).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_starts_during_an_outage_and_discovers_the_region_afterwards() {
    let (dir, is_over) = (
        tempfile::tempdir().unwrap(),
        Arc::new(AtomicBool::new(false)),
    );
    let seen = is_over.clone();
    let s3 = Cloud::start(move |head| match seen.load(Relaxed) {
        true => MISDIRECTIONS[0](head).filter(|_| !head.contains(SIGNED_RIGHTLY)),
        false => error(BAD, "RequestTimeout", ""),
    });
    let s3 = s3.await;
    let _server = serve(&mut standalone_on(&s3, dir.path())).await;
    is_over.store(true, Relaxed);
    wait_until("the right region", async || s3.count(SIGNED_RIGHTLY) > 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn googles_external_account_files_are_refused_by_name() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("credentials.json");
    fs::write(&file, r#"{"type": "external_account", "audience": "a"}"#).unwrap();
    let mut command = standalone(dir.path());
    command.args(["--object-store", "gs://bucket"]);
    command.env("GOOGLE_BASE_URL", "http://127.0.0.1:9");
    let said = refusal(command.env("GOOGLE_APPLICATION_CREDENTIALS", file)).await;
    let words = "external_account files are not supported";
    assert!(said.contains(words), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_a_master_has_given_up_do_not_pile_up_behind_a_hung_bucket() {
    let (dir, s3) = (tempfile::tempdir().unwrap(), Cloud::start(|_| None).await);
    let (_server, address) = serve(&mut standalone_on(&s3, dir.path())).await;
    let server = ServerClient::connect(format!("http://{address}")).await;
    let server = server.unwrap();
    let call = async |shuffle, is_purge| {
        let (mut server, app) = (server.clone(), "app".to_owned());
        match is_purge {
            true => {
                let (shuffle, mark) = (Some(shuffle), 0);
                server.purge(pb::Purging { app, shuffle, mark }).await
            }
            false => {
                let group = None;
                let wanted = pb::GroupRef {
                    app,
                    shuffle,
                    group,
                };
                server.attach(wanted).await
            }
        }
    };
    for is_purge in [true, false] {
        s3.state.hangs.send_replace(true);
        s3.state.requests.lock().clear();
        let calls =
            (0..150).map(|shuffle| timeout(Duration::from_secs(1), call(shuffle, is_purge)));
        assert!(join_all(calls).await.iter().all(Result::is_err));
        // It follows the cancellations on their connection.
        server.clone().describe(pb::Empty {}).await.unwrap();
        s3.state.hangs.send_replace(false);
        // It takes its turn after all that are left.
        call(1000, is_purge).await.unwrap();
        // The keeper's own listings have a delimiter.
        let begun = s3.count("list-type") - s3.count("delimiter") - 1;
        // One purge or 32 looks go on, and a few more may begin before their cancellation is seen.
        assert!(begun < 50, "{begun} were carried out");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_keeper_removes_the_empty_folders_of_ended_apps() {
    let [dir, bucket] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let root = bucket.path().join("faro");
    for (app, shuffle) in (0..200).flat_map(|app| (0..10).map(move |shuffle| (app, shuffle))) {
        fs::create_dir_all(root.join(format!("{app:032x}/{shuffle}/0-0"))).unwrap();
    }
    let url = format!("file://{}", bucket.path().display());
    let _server = serve(standalone(dir.path()).args(["--object-store", &url])).await;
    wait_until("the folders are gone", async || {
        fs::read_dir(&root).unwrap().count() == 0
    })
    .await;
}

/// Lists and deletes as Azure does with a hierarchical namespace, in which there are only `folders`.
fn azure(folders: &mut BTreeSet<String>, request: &str) -> Option<Answer> {
    let within = |all: &BTreeSet<String>, prefix: &str| -> Vec<String> {
        let is_child = |rest: &str| !rest.contains('/');
        let is_within = |path: &&String| path.strip_prefix(prefix).is_some_and(is_child);
        all.iter().filter(is_within).cloned().collect()
    };
    let request = request.replace("%2F", "/");
    if request.starts_with("PUT") {
        return error("409 Conflict", "ReadOnly", "");
    }
    if let Some((_, rest)) = request.split_once("prefix=") {
        let mut listed = within(folders, rest.split(['&', ' ']).next()?);
        listed.retain(|_| request.contains("delimiter="));
        let entry = |path| format!("<BlobPrefix><Name>{path}/</Name></BlobPrefix>");
        let blobs = String::from_iter(listed.iter().map(entry));
        let body = format!("<EnumerationResults><Blobs>{blobs}</Blobs></EnumerationResults>");
        return Some(("200 OK", body));
    }
    let mut body = String::new();
    for (id, rest) in request.split("DELETE /bucket/").skip(1).enumerate() {
        let path = rest.split(' ').next()?;
        let is_gone = within(folders, &format!("{path}/")).is_empty() && folders.remove(path);
        let status = if is_gone { "202 OK" } else { "409 Conflict" };
        body += &format!("--b\r\nContent-ID: {id}\r\n\r\nHTTP/1.1 {status}\r\nA: b\r\n\r\n\r\n");
    }
    let status = "202 Accepted\r\nContent-Type: multipart/mixed; boundary=b";
    Some((status, body + "--b--\r\n"))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_keeper_removes_the_folders_that_outlive_their_objects_on_azure() {
    let ours = ["", "/0", "/0/0-0", "/0/1-0", "/7"].map(|rest| format!("faro/{:032x}{rest}", 1));
    let foreign = BTreeSet::from(["faro/notes".to_owned()]);
    let folders = Arc::new(Mutex::new(&foreign | &ours.into()));
    let (dir, served) = (tempfile::tempdir().unwrap(), folders.clone());
    let cloud = Cloud::start(move |request| azure(&mut served.lock(), request)).await;
    let mut command = standalone_on(&cloud, dir.path());
    let _server = serve(command.args(["--object-store", "az://bucket"])).await;
    wait_until("the folders are gone", async || *folders.lock() == foreign).await;
}
