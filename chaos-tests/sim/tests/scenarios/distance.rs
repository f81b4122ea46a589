//! Round trips cost time, links are narrow, and neither is a failure.

use std::time::Duration;

use faro_sim::{Harm, now};
use futures::future::join_all;

use crate::fixture::*;
use crate::load::{assert_at_most, roomy};

/// With the buffers that TCP grows on a long link.
fn distant(round_trip_ms: u64) -> Setup {
    Setup {
        window_bytes: 4 * MIB,
        ..roomy(1, round_trip_ms)
    }
}

#[test]
fn a_small_map_takes_one_round_trip() {
    scenario(async || {
        let scene = Scene::new(distant(100)).await;
        let mut load = scene.load(1, 100_000, 1).await;
        load.push(1).await;
        assert_at_most("round trips", load.push(1).await / 0.1, 1.1);
        load.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_large_map_fills_a_distant_link() {
    scenario(async || {
        const RATE: usize = 300 * MIB;
        for round_trip_ms in [2, 10] {
            let scene = Scene::new(distant(round_trip_ms)).await;
            let _limit = scene.narrow_client(RATE);
            let mut load = scene.load(1, 48 * MIB, 1).await;
            load.push(1).await;
            let share = load.bytes() as f64 / RATE as f64 / load.push(1).await;
            let what = format!("the unused share of a link at {round_trip_ms} ms");
            assert_at_most(&what, 1.0 - share, 0.2);
            load.assert_exact().await;
            scene.finish().await;
        }
    });
}

#[test]
fn apps_that_trickle_do_not_slow_one_that_pushes() {
    scenario(async || {
        let mut scene = Scene::new(distant(10)).await;
        let (mut apps, mut trickles) = (Vec::new(), Vec::new());
        let other_client = scene.cluster.client();
        for number in 0..64 {
            let mut trickle = scene.load(1, 208, 1).await;
            trickle.job.client = other_client.clone();
            trickles.push(trickle);
            apps.push(scene.switch_to(&format!("app-{number}")).await);
        }
        let mut load = scene.load(8, 16 * MIB, 1).await;
        load.push(4).await;
        let alone = load.push(4).await;
        let trickling = join_all(trickles.iter_mut().zip(0..).map(async |(trickle, at)| {
            outlast(Duration::from_millis(8 * at)).await;
            loop {
                trickle.push(1).await;
                outlast(Duration::from_millis(500)).await;
            }
        }));
        let pushing = async {
            outlast(Duration::from_secs(1)).await;
            load.push(4).await
        };
        let seconds = tokio::select! {
            seconds = pushing => seconds,
            _ = trickling => unreachable!(),
        };
        assert_at_most("time beside them, to time alone", seconds / alone, 1.25);
        for app in apps {
            app.remove().await.unwrap();
        }
        scene.finish().await;
    });
}

#[test]
fn tasks_behind_a_narrow_link_send_nothing_twice() {
    scenario(async || {
        // On the slowest link, a server may get nothing for a second, and so lose one slice to another.
        for (servers, rate, most) in [(1, 5 * MIB, 1.002), (3, 5 * MIB, 1.002), (3, MIB, 1.05)] {
            let scene = Scene::new(Setup::servers(servers)).await;
            let _limit = scene.narrow_client(rate);
            let mut load = scene.load(8, 12 * MIB, 1).await;
            let seconds = load.push(8).await;
            let sent = scene.machine.sent_bytes() as f64 / load.bytes() as f64;
            assert_at_most("bytes sent for each byte written", sent, most);
            let least = load.bytes() as f64 / rate as f64;
            assert_at_most("time, to that of the link", seconds / least, 1.05);
            load.assert_exact().await;
            scene.finish().await;
        }
    });
}

#[test]
fn a_page_that_takes_longer_than_the_timeout_is_fetched_once() {
    scenario(async || {
        let impatient = |config: &mut ClientConfig| config.network_timeout = Duration::from_secs(5);
        let scene = Scene::with(Setup::servers(1), HOUR, impatient).await;
        let mut load = scene.load(1, 8 * MIB, 1).await;
        load.push(1).await;
        let _limit = (scene.machine).impair_receiving(None, Harm::Narrow(MIB as u64 / 4));
        load.assert_exact().await;
        let sent = scene.server(0).machine.sent_bytes() as f64 / load.bytes() as f64;
        assert_at_most("bytes sent for each byte read", sent, 1.02);
        scene.finish().await;
    });
}

#[test]
fn connections_that_a_nat_has_forgotten_are_replaced_at_once() {
    scenario(async || {
        let scene = Scene::new(roomy(3, 2)).await;
        let query = async || {
            let (began, mut load) = (now(), scene.load(12, MIB, 1).await);
            load.push(4).await;
            load.assert_exact().await;
            (now() - began).as_secs_f64()
        };
        let before = query().await;
        outlast(Duration::from_secs(300)).await;
        scene.machine.forget_flows();
        assert_at_most("seconds lost", query().await - before, 1.0);
        scene.finish().await;
    });
}

#[test]
fn an_idle_connection_is_kept_where_a_new_one_could_not_be_made() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), HOUR, |config| config.retries = 0).await;
        let job = scene.written(SMALL, 1).await;
        job.assert_exact().await;
        outlast(Duration::from_secs(30)).await;
        let server = scene.server(0);
        let delay = Harm::Slow(Duration::from_secs(2), 1 << 30);
        let slowness = scene.machine.impair(Some(&server.machine), delay);
        let partition = job.model.read(&job.client, &job.handle, &job.outputs, 0..1);
        assert!(partition.await.unwrap() > 0);
        drop(slowness);
        scene.finish().await;
    });
}
