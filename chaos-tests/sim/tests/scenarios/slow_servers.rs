//! Work flows to the servers that keep up.

use std::cell::RefCell;
use std::time::Duration;

use faro_sim::{Harm, now};
use futures::FutureExt;
use futures::future::{LocalBoxFuture, join_all};

use crate::fixture::*;
use crate::load::{assert_at_most, roomy};

const SOUND: usize = 16 * MIB;

/// The seconds that a shuffle takes on servers that each receive at most so many bytes a second.
async fn push_to(rates: &[usize], (maps, map_bytes): (u32, usize), tasks: usize) -> f64 {
    let scene = Scene::new(roomy(rates.len(), 2)).await;
    let mut load = scene.load(maps, map_bytes, 1).await;
    // The first rate is that of the first map's server, so that the client meets it unwarned.
    let servers = scene.choices(&load.job, 0).into_iter();
    let narrow = |(server, &rate)| scene.narrow_server(server, rate);
    let limits = Vec::from_iter(servers.zip(rates).map(narrow));
    let seconds = load.push(tasks).await;
    drop(limits);
    load.assert_exact().await;
    scene.finish().await;
    seconds
}

#[test]
fn a_short_shuffle_does_not_wait_for_a_slow_server() {
    scenario(async || {
        for (shape, tasks) in [((12, 4 * MIB), 4), ((48, MIB), 4), ((1, 48 * MIB), 1)] {
            let seconds = push_to(&[MIB / 2, 4 * SOUND, 4 * SOUND], shape, tasks).await;
            assert_at_most(&format!("seconds for {} maps", shape.0), seconds, 5.0);
        }
    });
}

#[test]
fn a_slow_server_costs_a_long_shuffle_little_beside_the_others_alone() {
    scenario(async || {
        let (shape, sound) = ((240, MIB), SOUND / 4);
        let alone = push_to(&[sound, sound], shape, 8).await;
        for slow in [MIB / 2, sound / 3] {
            let seconds = push_to(&[slow, sound, sound], shape, 8).await;
            assert_at_most(&format!("beside {slow} bytes/s"), seconds / alone, 1.2);
        }
    });
}

#[test]
fn a_slow_servers_maps_are_spread_widely_and_found_without_a_master() {
    scenario(async || {
        let scene = Scene::new(roomy(8, 2)).await;
        let rate = |server| if server == 0 { MIB / 16 } else { MIB };
        let limits = Vec::from_iter((0..8).map(|it| scene.narrow_server(it, rate(it))));
        let mut load = scene.load(512, MIB / 2, 1).await;
        load.push(48).await;
        drop(limits);
        let mut most = 0;
        for server in 1..8 {
            most = most.max(scene.cluster.usage(server).await.put_bytes);
        }
        let to_even = 7.0 * most as f64 / load.bytes() as f64;
        assert_at_most("the busiest server, to an even share", to_even, 1.15);
        scene.cluster.masters()[0].kill();
        load.assert_exact().await;
        scene.cluster.masters()[0].start_and_wait().await;
        scene.finish().await;
    });
}

#[test]
fn reads_that_are_slow_but_moving_leave_the_masters_alone() {
    scenario(async || {
        let scene = Scene::new(roomy(2, 2)).await;
        let mut load = scene.load(8, MIB / 4, 1).await;
        load.push(4).await;
        let master = &scene.cluster.masters()[0].machine;
        let rate_during = async |work: LocalBoxFuture<'_, ()>| {
            let (began, before) = (now(), master.sent_bytes());
            work.await;
            (master.sent_bytes() - before) as f64 / (now() - began).as_secs_f64()
        };
        let idle = rate_during(outlast(Duration::from_secs(20)).boxed_local()).await;
        let narrow = (scene.machine).impair_receiving(None, Harm::Narrow(MIB as u64));
        let reads = join_all((0..16).map(|_| load.assert_exact()));
        let busy = rate_during(reads.map(drop).boxed_local()).await;
        assert_at_most("the master's traffic, to that at rest", busy / idle, 2.0);
        drop(narrow);
        scene.finish().await;
    });
}

#[test]
fn maps_stay_with_their_servers_while_all_are_as_slow() {
    scenario(async || {
        let scene = Scene::new(roomy(4, 2)).await;
        let _limits = [0, 1, 2, 3].map(|server| scene.narrow_server(server, 2 * MIB));
        let mut load = scene.load(64, MIB, 1).await;
        load.push(16).await;
        let lost = scene.choices(&load.job, 0)[0];
        scene.server(lost).kill();
        let own_group = Vec::from_iter((0..64).step_by(4));
        let mut missing = load.job.missing_maps().await;
        missing.sort_unstable();
        assert_eq!(missing, own_group);
        scene.finish().await;
    });
}

#[test]
fn servers_that_join_take_new_maps_of_a_saturated_shuffle() {
    scenario(async || {
        let scene = Scene::new(roomy(2, 2)).await;
        let _limits = [0, 1].map(|server| scene.narrow_server(server, 2 * MIB));
        let mut load = scene.load(160, MIB, 1).await;
        let (began, ends) = (now(), RefCell::new(Vec::new()));
        let join = async {
            outlast(Duration::from_secs(10)).await;
            let first = scene.narrow_server(scene.cluster.add_server().await, 2 * MIB);
            (
                first,
                scene.narrow_server(scene.cluster.add_server().await, 2 * MIB),
            )
        };
        let note_end = || ends.borrow_mut().push((now() - began).as_secs());
        let (_, _limits) = tokio::join!(load.push_while(16, note_end), join);
        let maps_from = |second| {
            let ends = ends.borrow();
            let window = second..second + 5;
            ends.iter().filter(|end| window.contains(*end)).count() as f64
        };
        let ratio = maps_from(5) / maps_from(15);
        assert_at_most(
            "throughput before the join, to that after",
            ratio,
            1.0 / 1.6,
        );
        load.assert_exact().await;

        // Each newcomer relieves one server, so its loss touches one map group.
        scene.server(2).kill();
        let missing = load.job.missing_maps().await;
        assert!(!missing.is_empty());
        assert!(missing.iter().all(|map| map % 2 == missing[0] % 2));
        scene.finish().await;
    });
}
