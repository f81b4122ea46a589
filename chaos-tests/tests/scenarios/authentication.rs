//! Tenants' secrets, apps' tokens, and replacing both under a running app.

use std::time::Duration;

use faro_net::Secrets;

use crate::fixture::*;

async fn scene(lease: Duration) -> Scene {
    let shape = Shape {
        authenticated: true,
        settings: "audit-log = 'audit.log'\ntenants.a.secret-file = 'a.secret'\ntenants.b.secret-file = 'b.secret'".into(),
        ..Shape::servers(2)
    };
    let cluster = Cluster::start(FARO, shape).await;
    let secret_file = Some(cluster.folder().join("a.secret"));
    Scene::named(cluster, "a/job", lease, |config| {
        config.secret_file = secret_file
    })
    .await
}

fn executor(scene: &Scene) -> Client {
    let (client, token) = (scene.cluster.client(), scene.app.token().unwrap());
    assert_eq!(format!("{token:?}"), "Token");
    client.use_token(token.expose().parse().unwrap()).unwrap();
    client
}

#[tokio::test(flavor = "multi_thread")]
async fn a_secret_opens_only_its_tenants_apps_and_a_token_only_its_app() {
    let mut scene = scene(HOUR).await;
    let open = async |client: &Client, id: &str| client.open_app(id.parse().unwrap(), HOUR).await;
    assert_refused(
        open(&scene.cluster.client(), "a/job").await,
        "needs a credential",
    );
    for id in ["b/job", "c/job", "job"] {
        assert_refused(open(&scene.client, id).await, "not that of the tenant");
    }

    let mut job = scene.planned(SMALL, 2).await;
    job.client = executor(&scene);
    let job = job.write_all().await;
    job.assert_exact().await;
    let first = scene.switch_to("a/second").await;
    let mut other = scene.written(SMALL, 1).await;
    other.client = job.client.clone();
    assert_refused(other.read().await, "needs a credential");
    assert_refused(other.write(0).await, "needs a credential");
    first.remove().await.unwrap();
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn tokens_outlast_every_master() {
    let mut scene = scene(HOUR).await;
    let mut job = scene.planned(SMALL, 1).await;
    scene.cluster.masters[0].kill().await;
    job.client = executor(&scene);
    job.write_all().await.assert_exact().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn both_secrets_are_replaced_under_a_running_app() {
    let lease = Duration::from_secs(5);
    let scene = scene(lease).await;
    let (cluster, old_token) = (&scene.cluster, scene.app.token().unwrap());
    let mut job = scene.planned(SMALL, 1).await;
    job.client = executor(&scene);
    let mut job = job.write_all().await;

    let new = "the second secret of the cluster";
    cluster.write(
        "a.secret",
        "\u{feff}# replaced\r\nthe second secret of tenant a\r\n",
    );
    let steps = [
        format!("{CLUSTER_SECRET}\n{new}"),
        format!("{new}\n{CLUSTER_SECRET}"),
        new.to_owned(),
    ];
    for (step, secrets) in steps.iter().enumerate() {
        if secrets == new {
            // The manual's wait, for every process of every app to refresh its token.
            outlast(lease).await;
        }
        cluster.write("cluster.secret", secrets);
        cluster.wait_for_logs("reloaded the secret", step + 1).await;
        job.assert_exact().await;
        job = job.write_all().await;
    }
    let secrets = Secrets::read(&cluster.folder().join("cluster.secret")).unwrap();
    assert!(secrets.have_signed(&scene.app.token().unwrap().expose().parse().unwrap()));
    scene.written(SMALL, 2).await.assert_exact().await;
    scene
        .client
        .open_app("a/new".parse().unwrap(), lease)
        .await
        .unwrap();
    assert_eq!(
        records(cluster, "audit.log").len(),
        0,
        "nothing was refused"
    );

    job.client = cluster.client();
    job.client.use_token(old_token).unwrap();
    assert_refused(job.read().await, "not signed with this cluster's secret");
}

#[tokio::test(flavor = "multi_thread")]
async fn operators_actions_are_audited_and_a_viewers_token_only_views() {
    let scene = scene(HOUR).await;
    scene.written(SMALL, 2).await;
    let cluster = &scene.cluster;
    let mut token = tokio::process::Command::new(FARO);
    let token = token
        .args(["token", "--config", &cluster.settings])
        .env("FARO_SECRET_FILE", cluster.folder().join("a.secret"))
        .output()
        .await
        .unwrap();
    let said = String::from_utf8(token.stderr).unwrap();
    assert!(said.contains("shows all tenants' apps"), "{said}");
    let token = format!("Bearer {}", String::from_utf8(token.stdout).unwrap().trim());
    let (status, body) = http_get(&cluster.addresses[0], "/api/v1/status", &token).await;
    assert!(status == 200 && body.contains("a/job"), "{status} {body}");

    cluster.tell("cordon", 0).await;
    assert!(
        cluster
            .faro("remove", &["--app", "a/job"])
            .await
            .status
            .success()
    );
    let actions = || {
        Vec::from_iter(
            records(cluster, "audit.log")
                .iter()
                .map(|record| record["detail"].clone()),
        )
    };
    wait_until("two records", async || actions().len() == 2).await;
    let cordoned = format!("set server {} to cordoned", cluster.servers[0].id);
    assert_eq!(actions(), [&cordoned, "removed app \"a/job\""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn listening_beyond_loopback_takes_authentication_or_insecure() {
    // In a network namespace of its own, so that nothing is ever open to a real network.
    if !has_root("listening_beyond_loopback_takes_authentication_or_insecure") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let secret = folder.path().join("secret");
    std::fs::write(&secret, CLUSTER_SECRET).unwrap();
    let command = |flags: &[&str]| {
        let words = ["unshare", "--net", FARO, "master", "--listen", "0.0.0.0:0"];
        Vec::from_iter(words.iter().chain(flags).map(|word| word.to_string()))
    };
    let refused = tokio::process::Command::new("unshare")
        .args(&command(&[])[1..])
        .output()
        .await
        .unwrap();
    assert!(
        !refused.status.success()
            && String::from_utf8_lossy(&refused.stderr).contains("--insecure")
    );
    for flags in [
        &["--insecure"][..],
        &["--cluster-secret-file", secret.to_str().unwrap()],
    ] {
        Process::spawn(command(flags), folder.path().join("log"))
            .await
            .stop()
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_refuses_to_list_has_not_lost_anything() {
    let shape = Shape {
        settings: "tenants.a.secret-file = 'a.secret'".into(),
        authenticated: true,
        ..Shape::servers(1)
    };
    let cluster = Cluster::start(FARO, shape).await;
    let secret = Some(cluster.folder().join("a.secret"));
    let scene = Scene::named(cluster, "a/app", HOUR, |config| config.secret_file = secret).await;
    let mut job = scene.written(SMALL, 1).await;
    job.client = scene.cluster.client();
    assert!(job.missing_maps().await.is_empty());
    scene.finish().await;
}
