//! What an operator looks at: health, `faro doctor` and `faro inspect`.

use serde_json::Value;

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
