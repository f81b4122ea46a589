//! What `faro push` stores under a name stays its one content,
//! whatever the cordons, drains, restarts and reused ids.

use crate::commands::*;
use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_second_push_of_other_bytes_is_refused_wherever_it_would_go() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    succeeds(push(&cluster, &[], &files).await);
    cluster.add_server(&[]).await;
    cluster.tell("cordon", 0).await;
    invert(&files[1..]);
    fails(push(&cluster, &[], &files).await, "exists already");
    invert(&files[1..]);
    succeeds(push(&cluster, &[], &files).await);
    assert_eq!(cluster.usage(1).await.put_bytes, 0);

    invert(&files[1..]);
    cluster.tell("drain", 0).await;
    cluster.servers[0].process.stop().await;
    fails(push(&cluster, &[], &files).await, "exists already");
    assert!(succeeds(fetch(&cluster, &["--partition", "1"]).await) == expected(0..2, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn pushing_the_same_files_again_restores_the_maps_that_were_lost() {
    let mut cluster = Cluster::start(FARO, Shape::servers(2)).await;
    let files = spark_files(cluster.folder(), 8);
    succeeds(push(&cluster, &[], &files).await);
    // Each server has a tile of the shuffle, and one has the manifest's tile as well.
    assert_eq!(cluster.total(|usage| usage.tiles).await, 3);
    let lost = usize::from(cluster.usage(1).await.tiles == 1);
    cluster.servers[lost].process.kill().await;
    cluster.servers[lost].process.start().await;
    cluster.wait_until_up(lost).await;
    invert(&files);
    fails(push(&cluster, &[], &files).await, "exists already");
    invert(&files);
    succeeds(push(&cluster, &[], &files).await);
    assert!(succeeds(fetch(&cluster, &["--partition", "1"]).await) == expected(0..8, 1));
}

/// Pushes to server 0, and removes that with `flags` while the server is away. Then the master
/// restarts, so that only server 1 knows of the removal.
async fn remove_behind_its_back(flags: &[&str]) -> (Cluster, Vec<String>) {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    succeeds(push(&cluster, &[], &files).await);
    cluster.add_server(&[]).await;
    cluster.servers[0].process.stop().await;
    let removal = [&["--app", "../a b"], flags].concat();
    succeeds(cluster.faro("remove", &removal).await);
    cluster.masters[0].kill().await;
    cluster.masters[0].start().await;
    cluster.wait_until_up(1).await;
    (cluster, files)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_apps_bytes_do_not_come_back_under_a_reused_id() {
    let (mut cluster, files) = remove_behind_its_back(&[]).await;
    invert(&files);
    succeeds(push(&cluster, &[], &files).await);
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    cluster.tell("drain", 1).await;
    cluster.servers[1].process.stop().await;
    // The removal must not be carried out a second time, on the new app's data.
    cluster.servers[0].process.stop().await;
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    let fetched = succeeds(fetch(&cluster, &["--partition", "1"]).await);
    assert!(fetched == inverted(expected(0..2, 1)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removal_reaches_a_server_that_was_away_though_the_master_has_restarted() {
    let (mut cluster, _) = remove_behind_its_back(&[]).await;
    cluster.servers[0].process.start().await;
    cluster.assert_idle().await;
    fails(fetch(&cluster, &["--partition", "1"]).await, "is unknown");
}

#[tokio::test(flavor = "multi_thread")]
async fn fetch_fails_when_nobody_remembers_which_of_two_pushes_was_removed() {
    let (mut cluster, files) = remove_behind_its_back(&[]).await;
    cluster.servers[1].process.stop().await;
    cluster.masters[0].kill().await;
    cluster.masters[0].start().await;
    cluster.servers[1].process.start().await;
    invert(&files);
    succeeds(push(&cluster, &[], &files).await);
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    fails(fetch(&cluster, &["--partition", "1"]).await, "two contents");
    // Nor does the old content count as the only one once the new has gone. A change of state
    // makes a server report its tiles at once.
    cluster.tell("cordon", 1).await;
    cluster.servers[1].process.kill().await;
    let silent = &cluster.servers[1].address;
    fails(fetch(&cluster, &["--partition", "1"]).await, silent);

    cluster.servers[1].process.start().await;
    cluster.wait_until_up(1).await;
    let shuffle = ["--app", "../a b", "--shuffle", "1"];
    succeeds(cluster.faro("remove", &shuffle).await);
    fails(fetch(&cluster, &["--partition", "1"]).await, "was removed");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removal_that_arrives_late_spares_what_was_written_under_the_id_since() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    succeeds(push(&cluster, &[], &files).await);
    cluster.add_server(&[]).await;
    cluster.servers[0].process.stop().await;
    succeeds(cluster.faro("remove", &["--app", "../a b"]).await);
    // The only server that knows of the removal sleeps through all that follows.
    cluster.servers[1].process.signal(Signal::STOP);
    cluster.masters[0].kill().await;
    cluster.masters[0].start().await;
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    let shuffle = ["--app", "../a b", "--shuffle", "2"];
    let files: Vec<_> = files.iter().map(String::as_str).collect();
    succeeds(cluster.faro("push", &[&shuffle, &files[..]].concat()).await);
    cluster.servers[0].process.stop().await;
    cluster.servers[0].process.start().await;

    cluster.servers[1].process.signal(Signal::CONT);
    wait_until("the removal has arrived", async || {
        cluster.servers[0]
            .process
            .log()
            .contains("a missed removal")
    })
    .await;
    let partition = [&shuffle[..], &["--partition", "1"]].concat();
    assert!(succeeds(cluster.faro("fetch", &partition).await) == expected(0..2, 1));
}
