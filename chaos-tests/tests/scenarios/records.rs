//! `faro app` and `faro apps`: ended apps, restarts, and what a tenant may see.

use serde_json::Value;

use crate::fixture::*;

pub async fn json(cluster: &Cluster, command: &str, args: &[&str]) -> Value {
    let output = cluster.faro(command, &[&["--json"], args].concat()).await;
    serde_json::from_slice(&output.stdout).unwrap_or_default()
}

fn with_log(servers: usize) -> Shape {
    Shape {
        settings: "chargeback-log = 'used.log'".into(),
        ..Shape::servers(servers)
    }
}

async fn restart(process: &mut Process) {
    process.stop().await;
    process.start().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_app_with_no_driver_keeps_its_lease_and_its_bill_through_a_restart_of_everything() {
    let scene = Scene::named(
        Cluster::start(FARO, with_log(2)).await,
        "kept",
        HOUR,
        |_| (),
    )
    .await;
    let job = scene.written(SMALL, 1).await;
    job.assert_exact().await;
    let (
        Scene {
            mut cluster, app, ..
        },
        bytes,
    ) = (scene, job.stored_bytes());
    drop((app, job));
    wait_until("the servers know the total", async || {
        json(&cluster, "app", &["kept"]).await["peak_stored_bytes"] == bytes
    })
    .await;
    let started = json(&cluster, "app", &["kept"]).await["started"].clone();
    for server in 0..2 {
        restart(&mut cluster.servers[server].process).await;
    }
    restart(&mut cluster.masters[0]).await;
    for server in 0..2 {
        cluster.wait_until_up(server).await;
    }
    let lease_ms = json(&cluster, "apps", &[]).await["apps"][0]["lease_remaining_ms"].as_u64();
    assert!(lease_ms > Some(3_000_000), "{lease_ms:?}");

    assert!(
        cluster
            .faro("remove", &["--app", "kept"])
            .await
            .status
            .success()
    );
    wait_until("a record", async || {
        !records(&cluster, "used.log").is_empty()
    })
    .await;
    let record = &records(&cluster, "used.log")[0];
    assert_eq!(
        [&record["written_bytes"], &record["read_bytes"]],
        [bytes; 2]
    );
    let time = |it: &Value| humantime::parse_rfc3339(it.as_str().unwrap()).unwrap();
    let late = time(&record["first_seen"]).duration_since(time(&started));
    assert!(late.unwrap_or_default().as_secs() < 5, "{record}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_master_reads_ended_apps_back_and_passes_over_broken_lines() {
    let mut scene = Scene::new(with_log(1)).await;
    let id = scene.app.id().as_str().to_owned();
    scene.written(SMALL, 1).await.assert_exact().await;
    scene.app.remove().await.unwrap();
    wait_until("a record", async || {
        !records(&scene.cluster, "used.log").is_empty()
    })
    .await;
    let before = json(&scene.cluster, "app", &[&id]).await;
    assert_eq!(before["state"], "removed");
    assert_eq!(before["shuffles"][0]["maps"], SMALL.maps);

    scene.cluster.masters[0].kill().await;
    let log = std::fs::read_to_string(scene.cluster.folder().join("used.log")).unwrap();
    let of_first_release = r#"{"app": "t/app-17-0123456789abcdef", "tenant": "default", "ending": "expired", "first_seen": "2026-03-02T09:00:04.120Z", "time": "2026-03-02T09:41:13.007Z", "written_bytes": 7, "read_bytes": 0, "peak_stored_bytes": 7, "stored_byte_seconds": 70}"#;
    let lines = format!(
        "{}\n{of_first_release}\n{{\"event\": \"gap\"}}\n{log}",
        &log[9..40]
    );
    scene.cluster.write("used.log", &lines);
    scene.cluster.masters[0].start().await;
    wait_until("the log is read", async || {
        json(&scene.cluster, "app", &[&id]).await == before
    })
    .await;
    assert_eq!(
        json(&scene.cluster, "app", &["app-17"]).await["written_bytes"],
        7
    );
    let all = json(&scene.cluster, "apps", &["--all"]).await;
    assert_eq!(all["apps"].as_array().unwrap().len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_line_that_a_crash_has_cut_does_not_spoil_the_next_record() {
    let mut scene = Scene::new(with_log(1)).await;
    scene.cluster.masters[0].kill().await;
    let cut = r#"{"app":"half"#;
    scene.cluster.write("used.log", cut);
    scene.cluster.masters[0].start().await;
    scene.written(SMALL, 1).await;
    scene.app.remove().await.unwrap();
    let log = || std::fs::read_to_string(scene.cluster.folder().join("used.log")).unwrap();
    wait_until("a record", async || log().ends_with("}\n")).await;
    let log = log();
    let (first, rest) = log.split_once('\n').unwrap();
    assert_eq!(first, cut);
    let record: Value = serde_json::from_str(rest).unwrap();
    assert_eq!(record["app"], scene.app.id().as_str());
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_returning_server_has_of_a_removed_app_is_no_live_app_to_a_new_master() {
    for has_crashed in [false, true] {
        let cluster = Cluster::start(FARO, with_log(2)).await;
        let mut scene = Scene::named(cluster, "x", HOUR, |_| ()).await;
        let job = scene.plan(SMALL, StorageLevel::DiskOnly, 2).await;
        job.write_all().await;
        let cluster = &mut scene.cluster;
        restart(&mut cluster.servers[0].process).await;
        cluster.wait_until_up(0).await;
        match has_crashed {
            true => cluster.servers[0].process.kill().await,
            false => _ = cluster.servers[0].process.stop().await,
        }
        scene.app.remove().await.unwrap();
        restart(&mut cluster.masters[0]).await;
        cluster.wait_until_up(1).await;
        cluster.servers[0].process.start().await;
        cluster.wait_until_up(0).await;
        wait_until("the app shows as removed", async || {
            json(cluster, "app", &["x"]).await["state"] == "removed"
        })
        .await;
        restart(&mut cluster.masters[0]).await;
        assert_eq!(records(cluster, "used.log").len(), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ended_app_is_found_while_any_master_knows_it() {
    let shape = Shape {
        masters: 2,
        ..Shape::servers(1)
    };
    let mut cluster = Cluster::start(FARO, shape).await;
    let (client, name) = (cluster.client(), "night\u{1b}[2J\nly");
    let app = client.open_named_app("own".parse().unwrap(), HOUR, name, "engine-7");
    app.await.unwrap().remove().await.unwrap();
    restart(&mut cluster.masters[0]).await;
    assert_eq!(json(&cluster, "app", &["engine-7"]).await["name"], name);
    let text = String::from_utf8(cluster.faro("app", &["own"]).await.stdout).unwrap();
    assert!(text.contains(r"night\u{1b}[2J\nly"), "{text}");
    let unknown = cluster.faro("app", &["engine-8"]).await;
    let said = String::from_utf8_lossy(&unknown.stderr);
    assert!(
        !unknown.status.success() && said.starts_with("faro: app \"engine-8\" is unknown"),
        "{said}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tenant_sees_its_own_apps_and_why_one_was_refused_and_nothing_else() {
    let tenants = "tenants.a = { secret-file = 'a.secret', deny = ['a/banned'] }\ntenants.b.secret-file = 'b.secret'";
    let shape = Shape {
        authenticated: true,
        settings: tenants.into(),
        ..Shape::servers(1)
    };
    let cluster = Cluster::start(FARO, shape).await;
    let open = async |id: &str| {
        let mut config = cluster.config();
        config.secret_file = Some(cluster.folder().join(format!("{}.secret", &id[..1])));
        let client = Client::new(config).unwrap();
        client
            .open_named_app(id.parse().unwrap(), HOUR, "", "same")
            .await
    };
    let _apps = [open("a/own").await.unwrap(), open("b/other").await.unwrap()];
    assert_refused(open("a/banned").await, "deny list");
    let as_tenant = async |args: &[&str]| {
        let mut command = crate::by_hand::command(args);
        command.env("FARO_MASTERS", &cluster.addresses[0]);
        command
            .arg("--secret-file")
            .arg(cluster.folder().join("a.secret"));
        let output = command
            .stdout(std::process::Stdio::piped())
            .output()
            .await
            .unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    let token = format!("Bearer {}", as_tenant(&["token"]).await.trim());
    let get = async |path| http_get(&cluster.addresses[0], path, &token).await;
    for shown in [
        as_tenant(&["apps"]).await,
        as_tenant(&["apps", "--all"]).await,
        as_tenant(&["status", "--json"]).await,
        as_tenant(&["app", "same", "--json"]).await,
        get("/api/v1/apps").await.1,
        get("/api/v1/status").await.1,
        get("/api/v1/app?app=same").await.1,
    ] {
        assert!(shown.contains("a/own"), "{shown}");
        assert!(
            !shown.contains("b/other") && !shown.contains("\"b\""),
            "{shown}"
        );
        assert!(!shown.contains(&cluster.servers[0].address), "{shown}");
    }
    assert!(as_tenant(&["app", "b/other"]).await.contains("is unknown"));
    assert_eq!(get("/api/v1/app?app=b/other").await.0, 404);
    assert_eq!(get("/api/v1/partitions?app=b/other&shuffle=0").await.0, 403);
    assert!(
        as_tenant(&["app", "a/banned"])
            .await
            .contains("on the deny list")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_master_that_stops_just_after_an_apps_end_charges_it_and_the_next_does_not() {
    let mut scene = Scene::named(Cluster::start(FARO, with_log(1)).await, "x", HOUR, |_| ()).await;
    let mut written = Vec::new();
    for _ in 0..2 {
        written.push(scene.written(SMALL, 1).await.stored_bytes());
        scene.app.remove().await.unwrap();
        restart(&mut scene.cluster.masters[0]).await;
        scene.switch_to("x").await;
    }
    let lines = records(&scene.cluster, "used.log");
    assert!(lines.iter().all(|line| line["ending"] == "removed"));
    assert_eq!(
        Vec::from_iter(lines.iter().map(|line| line["written_bytes"].clone())),
        written
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_master_that_knows_an_app_best_answers_for_it() {
    let shape = Shape {
        masters: 2,
        ..Shape::servers(1)
    };
    let scene = Scene::named(Cluster::start(FARO, shape).await, "x", HOUR, |_| ()).await;
    let bytes = scene.written(SMALL, 1).await.stored_bytes();
    let Scene {
        mut cluster,
        client,
        app,
        ..
    } = scene;
    client.flush_reports().await;
    drop(app);
    restart(&mut cluster.masters[0]).await;
    cluster.wait_until_up(0).await;
    assert_eq!(
        json(&cluster, "app", &["x"]).await["compressed_bytes"],
        bytes
    );
    let all = json(&cluster, "apps", &["--all"]).await;
    assert!(
        matches!(&all["apps"].as_array().unwrap()[..], [only] if only["compressed_bytes"] == bytes)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_ended_apps_of_a_deleted_tenant_do_not_pass_to_the_default_one() {
    let rest = "chargeback-log = 'used.log'\ntenants.default.secret-file = 'b.secret'";
    let settings = format!("{rest}\ntenants.a.secret-file = 'a.secret'");
    let shape = Shape {
        authenticated: true,
        settings,
        ..Shape::servers(1)
    };
    let later = shape.settings_with(rest);
    let cluster = Cluster::start(FARO, shape).await;
    let secret = Some(cluster.folder().join("a.secret"));
    let mut scene =
        Scene::named(cluster, "a/own", HOUR, |config| config.secret_file = secret).await;
    scene.app.remove().await.unwrap();
    scene.cluster.write("faro.toml", &later);
    restart(&mut scene.cluster.masters[0]).await;
    let cluster = &scene.cluster;
    wait_until("the log is read", async || {
        json(cluster, "app", &["a/own"]).await["tenant"] == "a"
    })
    .await;
    let mut command =
        crate::by_hand::command(&["app", "a/own", "--masters", &cluster.addresses[0]]);
    let said = crate::by_hand::refusal(
        command
            .arg("--secret-file")
            .arg(cluster.folder().join("b.secret")),
    )
    .await;
    assert!(said.contains("is unknown"), "{said}");
}
