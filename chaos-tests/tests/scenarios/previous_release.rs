//! This build beside the real binary of the last release. `make test-mixed` builds that, and runs these.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::encodings::assert_rows_come_back_in_every_encoding;
use crate::fixture::*;
use crate::stopping::{assert_all_exact, write_tiny_shuffles};

/// Slices large enough to be forwarded, and to need a grant.
const LARGE: Size = Size {
    maps: 12,
    partitions: 8,
    total_bytes: 24 * MIB,
};

fn previous() -> PathBuf {
    let path = std::env::var("FARO_PREVIOUS").expect("FARO_PREVIOUS names the previous binary");
    std::fs::canonicalize(path).unwrap()
}

/// The path from which a cluster's processes start.
struct Installation(TempDir);

impl Installation {
    async fn start(binary: &Path, shape: Shape) -> (Self, Scene) {
        let installation = Self(tempfile::tempdir().unwrap());
        symlink(binary, installation.path()).unwrap();
        let cluster = Cluster::start(installation.path().to_str().unwrap(), shape).await;
        (installation, Scene::on(cluster, HOUR, |_| ()).await)
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("faro")
    }

    fn install(&self, binary: &Path) {
        std::fs::remove_file(self.path()).unwrap();
        symlink(binary, self.path()).unwrap();
    }
}

async fn restart(scene: &mut Scene, server: usize) {
    scene.server(server).stop().await;
    scene.server(server).start().await;
    scene.cluster.wait_until_up(server).await;
}

/// The previous release's own client pushes a shuffle, and fetches and compares every byte.
async fn run_previous_client(scene: &Scene) {
    let mut bench = tokio::process::Command::new(previous());
    bench.args(["bench", "--masters", &scene.cluster.addresses.join(",")]);
    bench.args(["--maps", "12", "--partitions", "8", "--replicas", "2"]);
    let output = within_deadline("a bench", bench.output()).await.unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the previous release's binary"]
async fn clients_of_both_releases_work_at_each_step_of_an_upgrade() {
    let (installation, mut scene) = Installation::start(&previous(), Shape::servers(3)).await;
    installation.install(FARO.as_ref());
    let mut jobs = Vec::new();
    for step in 0..5 {
        match step {
            0 => {}
            2 => {
                scene.cluster.masters[0].stop().await;
                scene.cluster.masters[0].start().await;
                for server in 0..3 {
                    scene.cluster.wait_until_up(server).await;
                }
            }
            1 => restart(&mut scene, 0).await,
            _ => restart(&mut scene, step - 2).await,
        }
        for (size, replicas) in [(SMALL, 1), (SMALL, 2), (LARGE, 2)] {
            jobs.push(scene.written(size, replicas).await);
        }
        run_previous_client(&scene).await;
        assert_all_exact(&jobs).await;
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the previous release's binary"]
async fn the_previous_servers_carry_blocks_of_every_encoding() {
    let (_installation, scene) = Installation::start(&previous(), Shape::servers(1)).await;
    assert_rows_come_back_in_every_encoding(&scene).await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the previous release's binary"]
async fn replicas_and_drains_pass_between_servers_of_both_releases() {
    for (first, second) in [(previous(), FARO.into()), (FARO.into(), previous())] {
        let (installation, mut scene) = Installation::start(&first, Shape::servers(1)).await;
        let single = scene.written(LARGE, 1).await;
        installation.install(&second);
        scene.cluster.add_server(&[]).await;
        let double = scene.written(LARGE, 2).await;
        for (server, binary) in [&first, &second].into_iter().enumerate() {
            scene.server(server).stop().await;
            double.assert_exact().await;
            installation.install(binary);
            scene.server(server).start().await;
            scene.cluster.wait_until_up(server).await;
        }
        // A drain keeps both replicas, so it needs a third server.
        scene.cluster.add_server(&[]).await;
        scene.cluster.tell("drain", 0).await;
        scene.server(0).kill().await;
        assert_all_exact(&[single, double]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the previous release's binary"]
async fn tiny_shuffles_outlast_a_rollback_and_the_upgrade_after_it() {
    let (installation, mut scene) = Installation::start(FARO.as_ref(), Shape::servers(1)).await;
    // These take more of the journal than the previous release ever fills.
    let mut jobs = write_tiny_shuffles(&scene, 4500).await;
    for (removed, binary) in [previous(), FARO.into()].iter().enumerate() {
        installation.install(binary);
        restart(&mut scene, 0).await;
        assert_all_exact(&jobs[removed..]).await;
        let shuffle = ShuffleId(removed as u32);
        scene.app.remove_shuffle(shuffle, 0).await.unwrap();
        assert!(jobs[0].read().await.is_err());
        jobs.extend(write_tiny_shuffles(&scene, 10).await);
    }
    scene.finish().await;
}
