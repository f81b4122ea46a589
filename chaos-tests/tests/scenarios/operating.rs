//! What an operator looks at: health, `faro doctor` and `faro inspect`.

use std::time::Duration;

use serde_json::Value;

use crate::by_hand;
use crate::fixture::*;

async fn problems(cluster: &Cluster, args: &[&str]) -> Vec<String> {
    let output = cluster.faro("doctor", &[&["--json"], args].concat()).await;
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let findings = report["findings"].as_array().unwrap().iter();
    let problems = findings.filter(|finding| finding["verdict"] == "problem");
    let problems = Vec::from_iter(
        problems.map(|finding| format!("{} {}", finding["found"], finding["advice"])),
    );
    assert_eq!(output.status.success(), problems.is_empty());
    problems
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_releases_script_and_style_sheet_lead_to_todays() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let master = &cluster.addresses[0];
    for (old, new) in [("/page.js", "page/main.js"), ("/page.css", "page/page.css")] {
        let (head, _) = http_head_and_body(master, old, "").await;
        assert!(head.starts_with("HTTP/1.0 307"), "{head}");
        let location = format!("location: {new}");
        assert!(head.lines().any(|line| line == location), "{head}");
        assert_eq!(http_get(master, &format!("/{new}"), "").await.0, 200);
    }
}

#[tokio::test]
async fn a_token_without_a_secret_is_a_mistake_in_the_flags() {
    let output = by_hand::command(&["token"]).output().await.unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{said}");
    assert!(said.contains("--cluster-secret-file"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_is_ready_once_it_has_found_a_master() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let (master, server) = (
        cluster.addresses[0].clone(),
        cluster.servers[0].address.clone(),
    );
    cluster.masters[0].kill().await;
    cluster.servers[0].process.kill().await;
    cluster.servers[0].process.start().await;
    assert_eq!(http_get(&server, "/healthz", "").await.0, 200);
    assert_eq!(
        http_get(&server, "/readyz", "").await,
        (503, "no master has answered yet\n".into())
    );
    cluster.masters[0].start().await;
    for address in [master, server] {
        wait_until("readiness", async || {
            http_get(&address, "/readyz", "").await.0 == 200
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_doctor_finds_a_wrong_address_a_dead_master_and_an_unusable_folder() {
    let mut cluster = Cluster::start(
        FARO,
        Shape {
            masters: 2,
            ..Shape::servers(1)
        },
    )
    .await;
    let folder = cluster.folder().to_str().unwrap().to_owned();
    assert!(problems(&cluster, &["--dir", &folder]).await.is_empty());

    let (nowhere, masters) = (format!("{}:9", cluster.host), cluster.addresses.join(","));
    let command = [
        FARO,
        "server",
        "--masters",
        &masters,
        "--advertise",
        &nowhere,
        "--memory",
        "32m",
        "--dir",
        &format!("{folder}/lost"),
    ];
    let _lost = Process::spawn(
        command.map(String::from).into(),
        cluster.folder().join("lost.log"),
    )
    .await;
    cluster.masters[1].kill().await;
    wait_until("the second server is listed", async || {
        cluster.status().await.servers.len() == 2
    })
    .await;
    let found = problems(&cluster, &["--dir", &format!("{folder}/absent")]).await;
    assert_eq!(found.len(), 4, "{found:?}");
    for (problem, words) in found.iter().zip([
        "refused",
        "advertises this address",
        "does not answer its master",
        "Create it",
    ]) {
        assert!(problem.contains(words), "{problem}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn inspect_lists_segments_and_names_a_damaged_one() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    scene.written(SMALL, 1).await;
    scene.server(0).stop().await;
    let server = &scene.cluster.servers[0];
    let inspect = async || {
        let mut command = tokio::process::Command::new(FARO);
        let output = command
            .args(["inspect", "--json"])
            .arg(&server.dir)
            .output()
            .await
            .unwrap();
        (
            output.status.success(),
            serde_json::from_slice::<Value>(&output.stdout).unwrap(),
        )
    };
    let (sound, report) = inspect().await;
    let segment = &report["segments"][0];
    assert!(
        sound && report["server"] == server.id.to_string(),
        "{report}"
    );
    assert!(
        segment["app"] == scene.app.id().as_str() && segment["slices"] == SMALL.maps,
        "{report}"
    );

    let index = server.dir.join(segment["file"].as_str().unwrap());
    let mut bytes = std::fs::read(&index).unwrap();
    bytes[200] ^= 1;
    std::fs::write(index, bytes).unwrap();
    let (sound, report) = inspect().await;
    assert!(
        !sound
            && report["segments"][0]["condition"]["flaw"]
                .to_string()
                .contains("checksum"),
        "{report}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_doctor_finds_masters_that_disagree_and_a_server_left_drained() {
    let shape = Shape {
        settings: "tenants.a.quota = '1g'".into(),
        ..Shape::servers(2)
    };
    let mut cluster = Cluster::start(FARO, shape).await;
    cluster.tell("drain", 1).await;
    let found = problems(&cluster, &[]).await;
    assert!(
        matches!(&found[..], [only] if only.contains("is drained")),
        "{found:?}"
    );
    cluster.tell("uncordon", 1).await;

    cluster.write("other.toml", "tenants.a.quota = '2g'");
    let mut other = by_hand::command(&["master", "--config"]);
    let (_other, address) = by_hand::serve(other.arg(cluster.folder().join("other.toml"))).await;
    cluster.addresses.push(address.clone());
    let found = problems(&cluster, &[]).await.concat();
    let unheard = format!(
        "master {address} does not hear from server {}",
        cluster.servers[0].id
    );
    assert!(found.contains(&unheard), "{found}");
    assert!(
        found.contains(&format!("quota 2.0 GiB and app-quota none at {address}")),
        "{found}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disk_limit_is_named_and_a_shared_file_system_counts_once() {
    let mut cluster = Cluster::start(FARO, Shape::servers(3)).await;
    let limited = cluster.add_server(&["--disk-limit", "32MiB"]).await;
    let status = cluster.faro("status", &["--json"]).await.stdout;
    let status: Value = serde_json::from_slice(&status).unwrap();
    let free = (status["servers"].as_array().unwrap().iter())
        .map(|it| it["disks"][0]["free_bytes"].as_u64());
    assert!(
        (Some(1)..=free.max().unwrap()).contains(&status["disk_usable_bytes"].as_u64()),
        "{status}"
    );
    let metrics = http_get(&cluster.servers[limited].address, "/metrics", "")
        .await
        .1;
    let usable = metrics
        .lines()
        .find(|line| line.starts_with("faro_disk_usable_bytes"));
    assert!(
        usable.unwrap().ends_with(&format!(" {}", 32 * MIB)),
        "{metrics}"
    );

    for server in 0..3 {
        cluster.tell("cordon", server).await;
    }
    let scene = Scene::on(cluster, HOUR, |config| {
        config.network_timeout = Duration::from_secs(1)
    })
    .await;
    let size = Size {
        total_bytes: 200 * MIB,
        maps: 50,
        ..SMALL
    };
    let job = scene.plan(size, StorageLevel::DiskOnly, 1).await;
    for map in 0.. {
        if job.write(map).await.is_err() {
            break;
        }
    }
    let found = problems(&scene.cluster, &[]).await.concat();
    assert!(
        found.contains("left of its disk-limit of 32.0 MiB") && found.contains("Raise disk-limit"),
        "{found}"
    );
}
