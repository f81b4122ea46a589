//! Panics in background tasks, which come from a log subscriber, a waker, or the program around.

use std::process::Stdio;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use faro_proto::TileId;
use faro_proto::wire::pb;
use tokio::io::AsyncWriteExt;
use tracing::{Dispatch, Event};
use tracing_subscriber::layer::{self, Layer, SubscriberExt};

use crate::by_hand::*;
use crate::fixture::*;

/// Panics on the log lines of one module.
struct PanicIn(&'static str);

impl<S: tracing::Subscriber> Layer<S> for PanicIn {
    fn on_event(&self, event: &Event<'_>, _: layer::Context<'_, S>) {
        assert!(event.metadata().target() != self.0, "a planted bug");
    }
}

/// Holds for this thread, and so for all tasks of a test that has only one.
fn panic_in(module: &'static str) -> impl Sized {
    // With a single subscriber, `tracing` would let another test's thread turn a line off for all.
    let second = Dispatch::new(tracing_subscriber::registry());
    let subscriber = tracing_subscriber::registry().with(PanicIn(module));
    (second, tracing::subscriber::set_default(subscriber))
}

struct PanickingWaker;

impl Wake for PanickingWaker {
    fn wake(self: Arc<Self>) {
        panic!("a planted bug");
    }
}

#[track_caller]
fn assert_names<T: std::fmt::Debug>(result: Result<T>, task: &str) {
    let error = result.unwrap_err().to_string();
    let is_named = error.contains(task) && error.contains("panicked: a planted bug");
    assert!(is_named, "{error}");
}

async fn assert_later_calls_name(client: &Client, task: &str) {
    let (app, mut result) = ("app".parse().unwrap(), Ok(Bytes::new()));
    wait_until("the panic is noticed", async || {
        result = client.get_named_block(&app, "name").await;
        matches!(&result, Err(error) if error.to_string().contains("panicked"))
    })
    .await;
    assert_names(result, task);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_panic_in_any_task_ends_the_process_even_if_its_log_is_stalled() {
    let (_unread, stalled) = full_pipe();
    for (log, is_read) in [(Stdio::piped(), true), (stalled.into(), false)] {
        let mut command = command(&["master", "--log-level", "off"]);
        command.env("PANIC_ON_INPUT", "1").stdin(Stdio::piped());
        let (mut master, _) = serve(command.stderr(log)).await;
        let mut input = master.stdin.take().unwrap();
        input.write_all(b"a planted bug").await.unwrap();
        drop(input);
        let output = within_deadline("an exit", master.wait_with_output()).await;
        let output = output.unwrap();
        assert_eq!(output.status.code(), Some(101));
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(said.contains("a planted bug"), is_read, "{said}");
    }
}

#[tokio::test]
async fn a_panic_in_a_renewal_fails_pending_and_later_calls() {
    let _bug = panic_in("faro_client::renewer");
    let mut scene = Scene::with(Shape::servers(1), HOUR, |_| ()).await;
    let job = scene.written(SMALL, 1).await;
    scene.server(0).signal(Signal::STOP);
    let lease = Duration::from_secs(1);
    let brief = scene.client.open_app("brief".parse().unwrap(), lease).await;
    // Its next renewal fails, and logs that.
    let (read, written, ()) = tokio::join!(job.read(), job.write(0), async {
        scene.cluster.masters[0].kill().await
    });

    let task = r#"the renewal of app "brief""#;
    assert_names(read, task);
    assert_names(written, task);
    assert_names(job.read().await, task);
    assert_names(job.client.missing(&job.handle, &[]).await, task);
    let options = ShuffleOptions::new(1, 1);
    assert_names(scene.app.create_shuffle(ShuffleId(9), &options).await, task);
    assert_names(brief.unwrap().remove().await, task);
}

#[tokio::test]
async fn a_panic_in_a_tokens_refresh_or_a_files_reload_fails_later_calls() {
    let shape = Shape {
        authenticated: true,
        settings: "tenants.a.secret-file = 'a.secret'".into(),
        ..Shape::servers(1)
    };
    let mut cluster = Cluster::start(FARO, shape).await;
    let mut config = cluster.config();
    config.secret_file = Some(cluster.folder().join("a.secret"));
    let driver = Client::new(config).unwrap();
    let app = driver.open_app("a/app".parse().unwrap(), HOUR).await;
    let token = app.unwrap().token().unwrap();
    cluster.masters[0].kill().await;

    let bug = panic_in("faro_net::security::watched");
    cluster.write("a.secret", "the second secret of tenant a");
    assert_later_calls_name(&driver, "the reloading of the secret").await;
    drop(bug);

    let _bug = panic_in("faro_net::credentials");
    let executor = cluster.client();
    executor.use_token(token).unwrap();
    assert_later_calls_name(&executor, "the refreshing of tokens").await;
}

#[tokio::test]
async fn a_panic_in_a_connection_fails_later_calls() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let client = cluster.client();
    let servers = &client.cluster().servers;
    let server = pb::ServerRef {
        id: cluster.servers[0].id.0,
        address: cluster.servers[0].address.clone(),
    };
    servers.greet(&server).await.unwrap();
    let tile = TileId {
        app: "app".parse().unwrap(),
        shuffle: ShuffleId(0),
        group: 0,
        range: 0,
    };
    // The connection's task wakes the caller when the reply arrives.
    let mut call = Box::pin(servers.list(&server, &tile, Attempt::default(), 0));
    let waker = Waker::from(Arc::new(PanickingWaker));
    let polled = call.as_mut().poll(&mut Context::from_waker(&waker));
    assert!(polled.is_pending());
    let task = format!("the connection to {}", server.address);
    assert_later_calls_name(&client, &task).await;
}
