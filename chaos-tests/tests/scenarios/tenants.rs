//! Quotas, admission, cutting an app off, and what each app is charged.

use std::time::Duration;

use crate::fixture::*;

/// Every map writes most of its bytes to its few partitions.
const HOT: Size = Size {
    maps: 100,
    partitions: 2,
    total_bytes: 600 * MIB,
};

async fn scene(shape: Shape, settings: &str) -> Scene {
    let shape = Shape {
        settings: settings.into(),
        ..shape
    };
    Scene::named(Cluster::start(FARO, shape).await, "a/first", HOUR, |_| ()).await
}

/// Writes maps until one fails.
async fn flood(job: &mut Job) -> Error {
    paced_flood(job, Duration::ZERO).await
}

async fn paced_flood(job: &mut Job, pause: Duration) -> Error {
    for map in 0..job.maps {
        outlast(pause).await;
        match job.write(map).await {
            Ok(output) => job.outputs.push(output),
            Err(error) => return error,
        }
    }
    panic!("nothing stopped the flood")
}

async fn open(scene: &Scene, id: &str) -> Result<App> {
    scene.client.open_app(id.parse().unwrap(), HOUR).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_partition_that_outgrows_a_disk_spreads_and_then_meets_a_named_quota_beside_a_small_job()
{
    let settings = "disk-limit = '96m'\n[tenants.a]\napp-quota = '200m'";
    let mut scene = scene(Shape::servers(4), settings).await;
    let mut hot = scene
        .planned(
            Size {
                partitions: 1,
                ..HOT
            },
            1,
        )
        .await;
    let hot_app = scene.switch_to("b/small").await;
    let small = async {
        for _ in 0..3 {
            scene.written(SMALL, 1).await.assert_exact().await;
        }
    };
    // Servers hear each second what the others store, and these disks hold less than that of a flood.
    let flooding = paced_flood(&mut hot, Duration::from_millis(150));
    let (error, ()) = tokio::join!(flooding, small);
    assert_refused::<()>(Err(error), "over the app-quota of tenant \"a\", 200.0 MiB");
    assert!(hot.stored_bytes() > (96 + 32) * MIB as u64);
    hot.assert_exact().await;
    scene.written(SMALL, 1).await.assert_exact().await;
    hot_app.remove().await.unwrap();
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_quota_a_flood_leaves_the_last_of_a_disk_to_small_jobs() {
    let cluster = Cluster::start(
        FARO,
        Shape {
            settings: "disk-limit = '400m'".into(),
            ..Shape::servers(1)
        },
    )
    .await;
    let mut scene = Scene::on(cluster, HOUR, |config| {
        config.network_timeout = Duration::from_secs(5)
    })
    .await;
    let endless = Size {
        maps: 200,
        total_bytes: 2 * HOT.total_bytes,
        ..HOT
    };
    let mut hot = scene.planned(endless, 1).await;
    let hot_app = scene.switch_to("small").await;
    let error = flood(&mut hot).await.to_string();
    assert!(error.contains("kept for apps that hold less"), "{error}");
    scene
        .plan(SMALL, StorageLevel::DiskOnly, 1)
        .await
        .write_all()
        .await
        .assert_exact()
        .await;
    wait_until("new apps are turned away", async || {
        let id = format!("late-{}", rand::random::<u32>());
        open(&scene, &id)
            .await
            .is_err_and(|error| error.to_string().contains("nearly full"))
    })
    .await;
    // One server with room is enough for one replica, and not for two.
    scene.cluster.add_server(&[]).await;
    open(&scene, "single").await.unwrap();
    let mut config = scene.cluster.config();
    config.replicas = 2;
    let client = Client::new(config).unwrap();
    let double = client.open_app("double".parse().unwrap(), HOUR).await;
    assert_refused(double, "1 of 2 servers are nearly full");
    hot_app.remove().await.unwrap();
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tenants_quota_covers_all_its_apps_and_follows_the_file() {
    let mut scene = scene(Shape::servers(1), "[tenants.a]\nquota = '20 MiB'").await;
    let kept = scene
        .written(
            Size {
                total_bytes: 15 * MIB,
                ..SMALL
            },
            1,
        )
        .await;
    let first = scene.switch_to("a/second").await;
    let mut job = scene
        .planned(
            Size {
                total_bytes: 100 * MIB,
                ..HOT
            },
            1,
        )
        .await;
    assert_refused::<()>(
        Err(flood(&mut job).await),
        "over the quota of tenant \"a\", 20.0 MiB",
    );
    let stored = kept.stored_bytes() + job.stored_bytes();
    assert!(
        (17 * MIB as u64..=20 * MIB as u64).contains(&stored),
        "{stored}"
    );

    // Room that a removal has made is there at once.
    first.remove().await.unwrap();
    job.write(50).await.unwrap();
    scene.cluster.write(
        "faro.toml",
        "[tenants.a]\nquota = '1m'\n[tenants.default]\ndeny = ['bad-*']",
    );
    wait_until("the lower quota keeps new apps out", async || {
        open(&scene, &format!("a/{}", rand::random::<u32>()))
            .await
            .is_err()
    })
    .await;
    assert_refused(
        open(&scene, "a/third").await,
        "has used up its quota of 1.0 MiB",
    );
    assert_refused(open(&scene, "bad-7").await, "\"bad-*\" on the deny list");
    open(&scene, "good-7").await.unwrap();

    scene
        .cluster
        .write("faro.toml", "[tenants.a]\nqouta = '1g'");
    wait_until("a warning", async || {
        scene.cluster.masters[0]
            .log()
            .contains("tenants.a.qouta: did you mean quota?")
    })
    .await;
    assert_refused(open(&scene, "a/third").await, "quota");
    scene
        .cluster
        .write("faro.toml", "[tenants.a]\nquota = '1g'");
    wait_until("the higher quota lets writes in", async || {
        job.write(51).await.is_ok()
    })
    .await;
    job.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_app_that_is_cut_off_loses_its_data_and_cannot_go_on() {
    let mut scene = scene(Shape::servers(2), "").await;
    let job = scene.written(SMALL, 1).await;
    let _cut = scene.switch_to("spared").await;
    let spared = scene.written(SMALL, 1).await;
    assert!(
        !scene
            .cluster
            .faro("cut-off", &["a/frist"])
            .await
            .status
            .success()
    );
    assert!(
        scene
            .cluster
            .faro("cut-off", &["a/first"])
            .await
            .status
            .success()
    );
    assert_refused(job.read().await, "an operator has cut app \"a/first\" off");
    assert_refused(job.write(0).await, "cut app");
    assert_refused(open(&scene, "a/first").await, "cut it off");
    scene.cluster.masters[0].kill().await;
    scene.cluster.masters[0].start().await;
    scene.written(SMALL, 1).await;
    assert_refused(open(&scene, "a/first").await, "cut it off");
    spared.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_finished_app_leaves_one_record_of_what_it_used() {
    let scene = scene(
        Shape::servers(2),
        "chargeback-log = 'used.log'\n[tenants.a]",
    )
    .await;
    let job = scene.written(SMALL, 2).await;
    wait_until("the master has counted it", async || {
        scene.cluster.status().await.apps[0].stored_bytes == 2 * job.stored_bytes()
    })
    .await;
    let apps = scene.cluster.faro("apps", &["--json"]).await.stdout;
    let app = &serde_json::from_slice::<serde_json::Value>(&apps).unwrap()["apps"][0];
    assert_eq!(
        (&app["tenant"], &app["shuffles"][0]["stored_bytes"]),
        (&"a".into(), &(2 * job.stored_bytes()).into())
    );
    job.assert_exact().await;
    let served = scene.cluster.total(|usage| usage.memory_read_bytes).await;
    scene.app.remove().await.unwrap();

    wait_until("a record", async || {
        !records(&scene.cluster, "used.log").is_empty()
    })
    .await;
    let [record] = &records(&scene.cluster, "used.log")[..] else {
        panic!("more than one record")
    };
    assert_eq!(
        [&record["app"], &record["tenant"], &record["ending"]],
        ["a/first", "a", "removed"]
    );
    assert_eq!(
        [&record["written_bytes"], &record["peak_stored_bytes"]],
        [2 * job.stored_bytes(); 2]
    );
    assert_eq!(record["read_bytes"], served);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_drain_has_copied_counts_once() {
    let mut scene = scene(Shape::servers(1), "[tenants.a]").await;
    let job = scene.written(SMALL, 1).await;
    scene.cluster.add_server(&[]).await;
    scene.cluster.tell("drain", 0).await;
    let later = scene.written(SMALL, 1).await;
    wait_until("the master has counted both", async || {
        let counted = scene.cluster.status().await.tenants;
        let own = counted.iter().find(|tenant| tenant.name == "a").unwrap();
        own.stored_bytes == job.stored_bytes() + later.stored_bytes()
    })
    .await;
    scene.finish().await;
}
