//! The `faro` command, as people and scripts use it.

use std::path::Path;

use crate::commands::*;
use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn fetch_gives_what_was_pushed_in_map_order_even_after_every_process_has_restarted() {
    let mut cluster = Cluster::start(FARO, Shape::servers(3)).await;
    let files = spark_files(cluster.folder(), 12);
    succeeds(push(&cluster, &[], &files).await);
    succeeds(push(&cluster, &[], &files).await);
    fails(push(&cluster, &[], &files[1..]).await, "exists already");
    for process in cluster
        .masters
        .iter_mut()
        .chain(cluster.servers.iter_mut().map(|server| &mut server.process))
    {
        process.stop().await;
    }
    for process in cluster
        .masters
        .iter_mut()
        .chain(cluster.servers.iter_mut().map(|server| &mut server.process))
    {
        process.start().await;
    }
    for partition in 0..MODEL.partitions {
        assert!(
            succeeds(fetch(&cluster, &["--partition", &partition.to_string()]).await)
                == expected(0..12, partition)
        );
    }
    assert!(
        succeeds(fetch(&cluster, &["--partition", "2", "--maps", "3..7"]).await)
            == expected(3..7, 2)
    );
    assert!(succeeds(fetch(&cluster, &["--partition", "2", "--maps", "3..3"]).await).is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn fetch_fails_when_a_pushed_map_is_lost() {
    let mut cluster = Cluster::start(FARO, Shape::servers(2)).await;
    succeeds(push(&cluster, &[], &spark_files(cluster.folder(), 8)).await);
    cluster.servers[0].process.kill().await;
    cluster.servers[0].process.start().await;
    fails(
        fetch(&cluster, &["--partition", "1"]).await,
        "shuffle 1 of app \"../a b\"",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn unknown_and_removed_things_each_get_one_clear_line() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    let remove = async |flags: &[&str]| {
        cluster
            .faro("remove", &[&["--app", "../a b"], flags].concat())
            .await
    };
    fails(
        fetch(&cluster, &["--partition", "0"]).await,
        "app \"../a b\" is unknown",
    );
    fails(remove(&[]).await, "app \"../a b\" is unknown");
    fails(
        push(&cluster, &["--replicas", "2"], &files).await,
        "2 replicas need as many servers, and the cluster has 1 up",
    );
    fails(
        push(&cluster, &["--replicas", "4"], &files).await,
        "replicas must be 1 to 3",
    );
    succeeds(push(&cluster, &["--level", "DISK_ONLY"], &files).await);
    fails(
        fetch(&cluster, &["--partition", "4"]).await,
        "partition 4 is unknown",
    );
    fails(
        fetch(&cluster, &["--partition", "0", "--maps", "3..4"]).await,
        "map 3 is unknown",
    );
    fails(
        remove(&["--shuffle", "2"]).await,
        "shuffle 2 of app \"../a b\" is unknown",
    );
    fails(
        cluster.faro("cordon", &["0123456789abcdef"]).await,
        "server 0123456789abcdef is unknown",
    );

    succeeds(remove(&["--shuffle", "1"]).await);
    fails(fetch(&cluster, &["--partition", "0"]).await, "was removed");
    fails(
        push(&cluster, &["--level", "DISK_ONLY"], &files).await,
        "removed",
    );
    succeeds(remove(&[]).await);
    cluster.assert_idle().await;
    succeeds(push(&cluster, &[], &files).await);
    assert!(succeeds(fetch(&cluster, &["--partition", "3"]).await) == expected(0..2, 3));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_index_is_refused_by_name_before_anything_is_sent() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    let (data, bytes) = (
        Path::new(&files[1]),
        std::fs::metadata(&files[1]).unwrap().len() as i64,
    );
    for (offsets, cause) in [
        (
            vec![0, 1, 2, 3, bytes + 1],
            "shuffle_9_99_0.index ends at byte",
        ),
        (
            vec![0, 9, 8, 10, bytes],
            "shuffle_9_99_0.index: the index runs backwards at partition 1",
        ),
        (
            vec![1, 2, 3, 4, bytes],
            "shuffle_9_99_0.index: the index does not start at byte 0",
        ),
        (vec![0, 1, bytes], "shuffle_9_99_0.index has 2 partitions"),
        (vec![], "shuffle_9_99_0.index: the index is cut short"),
    ] {
        write_index(data, &offsets);
        fails(push(&cluster, &[], &files).await, cause);
    }
    std::fs::write(data.with_extension("index"), [0; 37]).unwrap();
    fails(push(&cluster, &[], &files).await, "cut short at 37 bytes");
    std::fs::remove_file(data.with_extension("index")).unwrap();
    fails(
        push(&cluster, &[], &files).await,
        "shuffle_9_99_0.index: No such file",
    );
    fails(
        push(&cluster, &[], &[files[0].clone(), files[0].clone()]).await,
        "the same attempt id",
    );
    fails(
        push(&cluster, &[], &["map.data".into()]).await,
        "map.data is not named like",
    );
    assert_eq!(cluster.usage(0).await.put_bytes, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_process_that_cannot_start_says_why() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let (taken, in_use) = (
        &cluster.addresses[0],
        cluster.servers[0].dir.to_str().unwrap(),
    );
    let master = tokio::process::Command::new(FARO)
        .args(["master", "--listen", taken])
        .output();
    fails(
        within_deadline("an exit", master).await.unwrap(),
        &format!("cannot listen on {taken}: Address already in use"),
    );
    let file = cluster.folder().join("file");
    std::fs::write(&file, "").unwrap();
    let below_a_file = file.join("data");
    fails(
        cluster
            .faro("server", &["--dir", below_a_file.to_str().unwrap()])
            .await,
        "file/data",
    );
    fails(cluster.faro("server", &["--dir", in_use]).await, in_use);
    fails(
        cluster
            .faro("server", &["--dir", in_use, "--memory", "1m"])
            .await,
        "32 MiB",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_give_up_on_an_unreachable_master_and_a_server_does_not() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    cluster.masters[0].kill().await;
    let cause = format!("{}: Connection refused", cluster.addresses[0]);
    fails(cluster.faro("status", &[]).await, &cause);
    fails(fetch(&cluster, &["--partition", "0"]).await, &cause);
    fails(
        push(&cluster, &[], &spark_files(cluster.folder(), 1)).await,
        &cause,
    );
    fails(cluster.faro("remove", &["--app", "a"]).await, &cause);

    cluster.servers[0].process.stop().await;
    cluster.servers[0].process.start().await;
    cluster.masters[0].start().await;
    cluster.usage(0).await;
    let status: serde_json::Value =
        serde_json::from_slice(&succeeds(cluster.faro("status", &["--json"]).await)).unwrap();
    let (server, node) = (&status["servers"][0], &cluster.servers[0]);
    assert_eq!(
        [&server["id"], &server["address"], &server["state"]],
        [&node.id.to_string(), &node.address, "up"]
    );
    assert!(
        String::from_utf8(succeeds(cluster.faro("status", &[]).await))
            .unwrap()
            .contains(&node.address)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn standalone_is_a_whole_cluster_and_pushed_data_ends_with_its_time_to_live() {
    let mut cluster = Cluster::start(FARO, Shape::servers(0)).await;
    cluster.masters[0].kill().await;
    let dir = cluster.folder().join("data");
    let command = [
        FARO,
        "standalone",
        "--listen",
        &cluster.addresses[0],
        "--dir",
        dir.to_str().unwrap(),
        "--memory",
        "32m",
    ];
    cluster.masters[0] = Process::spawn(
        command.map(String::from).to_vec(),
        cluster.folder().join("standalone.log"),
    )
    .await;
    succeeds(
        push(
            &cluster,
            &["--ttl", "5s"],
            &spark_files(cluster.folder(), 3),
        )
        .await,
    );
    cluster.masters[0].stop().await;
    cluster.masters[0].start().await;
    assert!(succeeds(fetch(&cluster, &["--partition", "0"]).await) == expected(0..3, 0));
    wait_until("the app has expired", async || {
        cluster.total(|usage| usage.tiles).await == 0
    })
    .await;
    fails(fetch(&cluster, &["--partition", "0"]).await, "is unknown");
}
