//! Masters are found through the system's resolver, also when they move.

use crate::fixture::*;

/// The server gets a hosts file of its own, in a mount namespace.
#[tokio::test(flavor = "multi_thread")]
async fn one_name_stands_for_all_masters_and_follows_them_when_they_move() {
    if !has_root("one_name_stands_for_all_masters_and_follows_them_when_they_move") {
        return;
    }
    let mut clusters = Vec::new();
    for _ in 0..3 {
        clusters.push(Cluster::start(FARO, Shape::servers(0)).await);
    }
    let folder = clusters[0].folder();
    let hosts = folder.join("hosts");
    let point_at = |masters: &[Cluster]| {
        use std::os::unix::fs::FileExt;
        // One write of a fixed size, so that the name never fails to resolve.
        let lines: String = masters
            .iter()
            .map(|master| format!("{:15} masters.test\n", master.host))
            .collect();
        std::fs::File::options()
            .create(true)
            .write(true)
            .truncate(false)
            .open(&hosts)
            .unwrap()
            .write_all_at(lines.as_bytes(), 0)
            .unwrap();
    };
    point_at(&clusters[..2]);
    let script = r#"mount --bind "$0/hosts" /etc/hosts && exec "$1" server --masters masters.test:7450 --dir "$0/data" --memory 32MiB"#;
    let command = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        script,
        folder.to_str().unwrap(),
        FARO,
    ];
    let _server = Process::spawn(
        command.map(String::from).to_vec(),
        folder.join("server.log"),
    )
    .await;
    for master in &clusters[..2] {
        wait_until("each master has the server", async || {
            master.status().await.servers.len() == 1
        })
        .await;
    }
    assert!(clusters[2].status().await.servers.is_empty());
    point_at(&clusters[1..]);
    wait_until("the new master has the server", async || {
        clusters[2].status().await.servers.len() == 1
    })
    .await;
}
