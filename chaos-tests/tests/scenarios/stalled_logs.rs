//! Standard output, standard error and log files that take nothing more.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};

use faro_proto::wire::pb::{self, master_client::MasterClient};
use serde_json::Value;
use tokio::task::spawn_blocking;
use tonic::transport::Channel;

use crate::by_hand::*;
use crate::fixture::*;

struct Operator(MasterClient<Channel>);

/// JSON makes six bytes of each of these characters, so few records fill a log's queue.
fn long_id(name: &str) -> String {
    format!("{name}:{}", "\u{1}".repeat(1000))
}

impl Operator {
    async fn new(master: &str) -> Self {
        let connecting = MasterClient::connect(format!("http://{master}"));
        Self(connecting.await.unwrap())
    }

    async fn cut_off(&mut self, app: String) {
        let call = self.0.cut_off_app(pb::AppRef { app });
        within_deadline("an action", call).await.unwrap();
    }

    async fn be_refused(&mut self, app: String) {
        let call = self.0.issue_token(pb::AppRef { app });
        within_deadline("a refusal", call).await.unwrap_err();
    }
}

async fn dropped(address: &str, log: &str) -> u64 {
    let series = format!("faro_log_dropped_lines_total{{log=\"{log}\"}}");
    metric(address, &series).await
}

/// Reads records up to the first that has `last` in it, and then closes `source`.
async fn read_until(source: impl Read + Send + 'static, last: &'static str) -> Vec<Value> {
    let reading = spawn_blocking(move || {
        let mut records = Vec::new();
        for line in BufReader::new(source).lines().map(Result::unwrap) {
            records.extend(serde_json::from_str::<Value>(&line).ok());
            if line.contains(last) {
                return records;
            }
        }
        panic!("no record has {last}")
    });
    within_deadline(last, reading).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_whose_every_log_is_stalled_serves_and_writes_out_its_memory() {
    let cluster = Cluster::start(FARO, Shape::servers(0)).await;
    let (dir, (_unread, pipe)) = (cluster.folder().join("data"), full_pipe());
    let audit = named_pipe(cluster.folder().join("audit"));
    let mut command = command(&["server", "--memory", "32m", "--audit-log", &audit]);
    command.args(["--masters", &cluster.addresses[0], "--dir"]);
    command.arg(&dir).stdout(pipe.try_clone().unwrap());
    let (server, address) = serve(command.stderr(pipe)).await;
    wait_until("the server is ready", async || {
        http_get(&address, "/readyz", "").await.0 == 200
    })
    .await;

    let mut scene = Scene::on(cluster, HOUR, |_| ()).await;
    let job = scene.written(SMALL, 1).await;
    assert!(terminate(server).await.success());
    scene.cluster.add_server_in(dir, &[]).await;
    job.assert_exact().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stalled_log_counts_what_it_drops_says_so_and_keeps_actions() {
    let (reader, pipe) = full_pipe();
    let mut command = command(&["master", "--log-format", "json"]);
    let (_master, address) = serve(command.stderr(pipe)).await;
    let mut operator = Operator::new(&address).await;
    operator.cut_off(long_id("first")).await;
    wait_until("lines are dropped", async || {
        for _ in 0..20 {
            operator.be_refused(long_id("first")).await;
        }
        dropped(&address, "stderr").await > 0
    })
    .await;
    operator.cut_off("the-last-action".into()).await;
    let count = dropped(&address, "stderr").await;

    let records = read_until(reader, "the-last-action").await;
    let notice = &records[records.len() - 2];
    assert_eq!(notice["level"], "WARN");
    let words = format!("dropped {count} lines");
    assert!(notice["message"].to_string().contains(&words), "{notice}");
}

#[tokio::test(flavor = "multi_thread")]
async fn every_action_that_a_stalled_audit_log_lacks_is_in_the_process_log() {
    let folder = tempfile::tempdir().unwrap();
    let audit = named_pipe(folder.path().join("audit"));
    let log = folder.path().join("log");
    let mut command = command(&["master", "--audit-log", &audit]);
    let (master, address) = serve(command.stderr(File::create(&log).unwrap())).await;
    let (mut operator, mut sent) = (Operator::new(&address).await, 0);
    wait_until("records are dropped", async || {
        for _ in 0..100 {
            operator.cut_off(long_id(&format!("app-{sent}"))).await;
            sent += 1;
        }
        dropped(&address, "audit").await > 0
    })
    .await;

    let mut records = read_until(File::open(&audit).unwrap(), "\"gap\"").await;
    let gap = records.pop().unwrap();
    assert_eq!(gap["left_out"], sent - records.len());
    assert_eq!(gap["left_out"], dropped(&address, "audit").await);
    // With no reader, one write fails, and the next waits until the process ends.
    for _ in 0..3 {
        operator.cut_off(long_id(&format!("app-{sent}"))).await;
        sent += 1;
    }
    assert!(terminate(master).await.success());
    let log = std::fs::read_to_string(log).unwrap();
    for number in records.len()..sent {
        assert!(log.contains(&format!("app-{number}:")), "action {number}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_exit_status_tells_of_an_action_that_no_log_took() {
    let (_unread, pipe) = full_pipe();
    let (master, address) = serve(command(&["master"]).stderr(pipe)).await;
    Operator::new(&address).await.cut_off("app".into()).await;
    assert_eq!(terminate(master).await.code(), Some(3));
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_ends_a_start_that_hangs_on_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let secret = named_pipe(folder.path().join("secret"));
    let mut command = command(&["master", "--listen", "127.0.0.1:0"]);
    let master = command.args(["--cluster-secret-file", &secret]).spawn();
    let opening = spawn_blocking(|| File::create(secret).unwrap());
    let _silent = within_deadline("the master reads", opening).await;
    assert!(terminate(master.unwrap()).await.success());
}
