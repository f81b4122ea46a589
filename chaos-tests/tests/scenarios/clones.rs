//! Two servers with one id, as a cloned disk or machine image makes them.

use crate::fixture::*;

/// The command that starts a server at `port`, on a copy of the first server's id.
fn clone_command(cluster: &Cluster, port: u16) -> Vec<String> {
    let dir = cluster.folder().join(format!("clone-{port}"));
    std::fs::create_dir(&dir).unwrap();
    std::fs::copy(cluster.servers[0].dir.join("faro.id"), dir.join("faro.id")).unwrap();
    let (masters, listen) = (
        cluster.addresses.join(","),
        format!("{}:{port}", cluster.host),
    );
    let words = [FARO, "server", "--memory", "32m", "--masters", &masters];
    let own = ["--listen", &listen, "--dir", dir.to_str().unwrap()];
    words.into_iter().chain(own).map(String::from).collect()
}

async fn start_clone(cluster: &Cluster, port: u16) -> Process {
    let log = cluster.folder().join(format!("clone-{port}.log"));
    Process::spawn(clone_command(cluster, port), log).await
}

async fn assert_refused_by_name(mut clone: Process, cluster: &Cluster) {
    assert_eq!(clone.exit().await.code(), Some(1));
    let (log, first) = (clone.log(), &cluster.servers[0]);
    let last = log.lines().last().unwrap();
    let named = format!("server {} at {}", first.id, first.address);
    assert!(last.contains(&named) && last.contains("copy"), "{log}");
}

fn two_masters() -> Shape {
    Shape {
        masters: 2,
        ..Shape::servers(1)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_server_with_the_same_id_is_refused_while_the_first_answers() {
    let scene = Scene::new(two_masters()).await;
    let job = scene.written(SMALL, 1).await;
    assert_refused_by_name(start_clone(&scene.cluster, 7600).await, &scene.cluster).await;
    job.assert_exact().await;
    scene.written(SMALL, 1).await.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn masters_keep_the_older_server_whichever_they_hear_first() {
    let mut scene = Scene::new(two_masters()).await;
    let job = scene.written(SMALL, 1).await;
    scene.server(0).signal(Signal::STOP);
    scene.cluster.masters[1].kill().await;
    scene.cluster.masters[1].start().await;
    let clone = start_clone(&scene.cluster, 7600).await;
    wait_until("both masters have taken the clone", async || {
        clone.log().matches("reporting to master").count() == 2
    })
    .await;
    scene.server(0).signal(Signal::CONT);
    assert_refused_by_name(clone, &scene.cluster).await;
    job.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_server_returns_at_once_at_another_address() {
    let mut scene = Scene::new(two_masters()).await;
    let job = scene.plan(SMALL, StorageLevel::DiskOnly, 1).await;
    let job = job.write_all().await;
    scene.server(0).kill().await;
    let dir = scene.cluster.servers.remove(0).dir;
    scene.cluster.add_server_in(dir, &[]).await;
    job.assert_exact().await;
    scene.finish().await;
}
