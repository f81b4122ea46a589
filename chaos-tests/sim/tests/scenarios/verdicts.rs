//! What a master says of an app and of its cluster, after each kind of trouble.

use std::time::Duration;

use faro_net::{Bearer, describe_apps};
use faro_proto::wire::pb;
use faro_sim::Harm;

use crate::fixture::*;
use crate::load::roomy;

/// Long enough for every report, heartbeat and renewal.
pub const ALL_TOLD: Duration = Duration::from_secs(25);

pub async fn record(scene: &Scene) -> pb::AppRecord {
    outlast(ALL_TOLD).await;
    let cluster = scene.client.cluster();
    let found = describe_apps(&cluster.masters, &Bearer(None), scene.app.id().as_str()).await;
    found.unwrap().records.remove(0)
}

async fn verdict(scene: &Scene) -> Vec<pb::Finding> {
    record(scene).await.verdict
}

fn kinds(findings: &[pb::Finding]) -> Vec<&str> {
    findings.iter().map(|it| it.kind.as_str()).collect()
}

#[track_caller]
fn assert_blames(scene: &Scene, finding: &pb::Finding, server: usize, words: &str) {
    let blamed = finding.server.as_ref().map(|it| it.id);
    assert_eq!(blamed, Some(scene.cluster.ids()[server].0), "{finding:?}");
    assert!(finding.text.contains(words), "{finding:?}");
}

async fn restart_master(scene: &Scene, master: usize) {
    scene.cluster.masters()[master].kill();
    scene.cluster.masters()[master].start_and_wait().await;
}

#[test]
fn a_plan_that_failed_while_the_master_was_away_is_told_once_it_is_back() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let master = &scene.cluster.masters()[0];
        master.kill();
        let options = ShuffleOptions::new(1, 1);
        let planning = scene.app.create_shuffle(ShuffleId(0), &options);
        planning.await.unwrap_err();
        master.start_and_wait().await;
        let verdict = verdict(&scene).await;
        assert_eq!(kinds(&verdict)[0], "no_plan");
        assert!(verdict[0].text.contains("no master could answer"));
        scene.finish().await;
    });
}

#[test]
fn a_healthy_app_has_exact_bytes_and_no_complaint() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let job = scene.written(SMALL, 1).await;
        job.assert_exact().await;
        let record = record(&scene).await;
        assert_eq!(kinds(&record.verdict), ["time"]);
        let told = record.experience.unwrap();
        assert_eq!(
            [told.compressed_bytes, told.fetched_bytes],
            [job.stored_bytes(); 2]
        );
        assert_eq!(told.raw_bytes, job.read().await.unwrap() as u64);
        let sent = told.servers.values().map(|it| it.writes.unwrap().bytes);
        assert_eq!(sent.sum::<u64>(), job.stored_bytes());
        assert!(told.incidents.is_empty());
        scene.finish().await;
    });
}

#[test]
fn a_slow_disk_is_named_as_such() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        scene.server(1).disks[0].lock().faults.latency = Duration::from_millis(300);
        scene.load(120, 4 * MIB, 1).await.push(4).await;
        let found = verdict(&scene).await;
        assert_eq!(kinds(&found), ["slow_server", "time"]);
        assert_blames(&scene, &found[0], 1, "whose disk is slow");
        scene.server(1).disks[0].lock().faults.latency = Duration::ZERO;
        scene.finish().await;
    });
}

#[test]
fn a_slow_link_is_blamed_on_its_server_unless_it_is_the_clients() {
    scenario(async || {
        let mut scene = Scene::new(roomy(3, 2)).await;
        let narrow = scene.narrow_server(2, MIB / 2);
        scene.load(48, MIB, 1).await.push(4).await;
        drop(narrow);
        let found = verdict(&scene).await;
        assert_eq!(kinds(&found), ["slow_server", "time"]);
        assert_blames(&scene, &found[0], 2, "far slower than the others");

        scene.switch_to("second").await.remove().await.unwrap();
        outlast(Duration::from_secs(120)).await;
        let narrow = scene.narrow_client(2 * MIB);
        scene.load(48, MIB, 1).await.push(4).await;
        drop(narrow);
        assert_eq!(kinds(&verdict(&scene).await), ["time"]);
        scene.finish().await;
    });
}

#[test]
fn a_loss_is_counted_in_maps_and_outlasts_the_master() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let job = scene.written(SMALL, 1).await;
        let (safe, victim) = (scene.written(SMALL, 2).await, scene.choices(&job, 0)[0]);
        outlast(ALL_TOLD).await;
        scene.server(victim).kill();
        outlast(ALL_TOLD).await;
        let wrong = scene.cluster.status().await.findings;
        assert_blames(&scene, &wrong[0], victim, "the only copy");
        assert_eq!(wrong[0].apps[0].shuffles, [0, 1]);
        let words = "It held the only copy of parts of shuffle 0.";
        assert_blames(&scene, &verdict(&scene).await[0], victim, words);

        safe.assert_exact().await;
        assert!(job.read().await.is_err());
        let lost = job.missing_maps().await.len();
        let before = verdict(&scene).await;
        assert_eq!(kinds(&before), ["lost_maps", "time"]);
        assert_blames(
            &scene,
            &before[0],
            victim,
            &format!("lost {lost} maps of shuffle 0 at"),
        );
        restart_master(&scene, 0).await;
        assert_eq!(verdict(&scene).await, before);
        scene.server(victim).start_and_wait().await;
        scene.finish().await;
    });
}

#[test]
fn a_planned_restart_is_no_trouble_and_a_crash_is() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        scene.written(SMALL, 1).await;
        scene.cluster.stop(0).await;
        scene.server(0).start_and_wait().await;
        assert_eq!(kinds(&verdict(&scene).await), ["time"]);
        assert_eq!(
            kinds(&scene.cluster.status().await.findings),
            ["new_master"]
        );
        scene.server(0).kill();
        scene.server(0).start_and_wait().await;
        assert_eq!(kinds(&verdict(&scene).await), ["server_crashed", "time"]);
        outlast(HOUR / 4).await;
        assert_eq!(scene.cluster.status().await.findings, []);
        scene.finish().await;
    });
}

#[test]
fn a_slow_planned_restart_names_whose_only_copy_is_away_and_leaves_no_mark() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let job = scene.written(SMALL, 1).await;
        let away = scene.choices(&job, 0)[0];
        scene.written(SMALL, 2).await;
        outlast(ALL_TOLD).await;
        scene.cluster.stop(away).await;
        assert_eq!(kinds(&verdict(&scene).await), ["time"]);

        let found = verdict(&scene).await;
        assert_eq!(kinds(&found), ["server_away", "time"]);
        let words = "the only copy of parts of shuffle 0.";
        assert_blames(&scene, &found[0], away, words);
        let wrong = scene.cluster.status().await.findings;
        assert_blames(&scene, &wrong[0], away, "is not back");
        assert_eq!(wrong[0].apps[0].shuffles, [0]);

        scene.server(away).start_and_wait().await;
        assert_eq!(kinds(&verdict(&scene).await), ["time"]);

        // Once the server is written off, the app's record keeps the outage, and names it once.
        scene.cluster.stop(away).await;
        outlast(HOUR / 10).await;
        assert_eq!(kinds(&verdict(&scene).await), ["server_down", "time"]);
        scene.server(away).start_and_wait().await;

        // That earlier outage touched both shuffles, and is no part of the next.
        scene.cluster.stop(away).await;
        outlast(2 * ALL_TOLD).await;
        let wrong = scene.cluster.status().await.findings;
        assert_eq!(wrong[0].apps[0].shuffles, [0]);
        scene.server(away).start_and_wait().await;
        scene.finish().await;
    });
}

#[test]
fn data_that_a_running_server_drops_shows_on_the_server_and_the_app() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let size = Size {
            total_bytes: 200 * MIB,
            maps: 50,
            ..SMALL
        };
        scene
            .plan(size, StorageLevel::MemoryOnly, 1)
            .await
            .write_all()
            .await;
        assert_blames(
            &scene,
            &verdict(&scene).await[0],
            0,
            "of shuffle 0 from memory",
        );
        let wrong = scene.cluster.status().await.findings;
        assert_blames(&scene, &wrong[0], 0, "MEMORY_ONLY");
        assert_eq!(wrong[0].apps[0].app, scene.app.id().as_str());
        scene.finish().await;
    });
}

#[test]
fn an_app_is_charged_exactly_through_crashes_removals_and_new_masters() {
    scenario(async || {
        let scene = Scene::new(Setup {
            masters: 2,
            ..Setup::servers(3)
        })
        .await;
        let mut written = 0;
        for step in 0..4 {
            let job = scene.written(SMALL, 1).await;
            written += job.stored_bytes();
            scene
                .app
                .remove_shuffle(job.handle.shuffle(), u64::MAX - 1)
                .await
                .unwrap();
            outlast(ALL_TOLD).await;
            match step % 2 {
                0 => scene.server(step % 3).kill(),
                _ => scene.cluster.stop(step % 3).await,
            }
            scene.server(step % 3).start_and_wait().await;
            restart_master(&scene, step % 2).await;
            outlast(ALL_TOLD).await;
        }
        let record = record(&scene).await;
        assert_eq!(record.consumption.unwrap().written_bytes, written);
        assert_eq!(record.experience.unwrap().compressed_bytes, written);
        scene.finish().await;
    });
}

#[test]
fn a_report_to_a_frozen_master_counts_once() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let job = scene.planned(SMALL, 1).await;
        scene.cluster.masters()[0].set_frozen(true);
        let job = job.write_all().await;
        outlast(ALL_TOLD).await;
        scene.cluster.masters()[0].set_frozen(false);
        let told = record(&scene).await.experience.unwrap();
        assert_eq!(told.compressed_bytes, job.stored_bytes());
        scene.finish().await;
    });
}

#[test]
fn a_planned_restart_that_the_master_slept_through_is_no_crash() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        scene.written(SMALL, 1).await;
        outlast(ALL_TOLD).await;
        let cut = scene.server(0).machine.impair_sending(None, Harm::Cut);
        scene.server(0).stop().await;
        drop(cut);
        scene.server(0).start_and_wait().await;
        assert!(!kinds(&verdict(&scene).await).contains(&"server_crashed"));
        scene.finish().await;
    });
}
