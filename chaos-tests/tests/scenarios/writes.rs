//! A map never succeeds with data missing.

use futures::FutureExt;

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn writers_that_are_redirected_again_and_again_stay_exact() {
    let scene = Scene::new(Shape::servers(3)).await;
    let mut job = scene
        .planned(
            Size {
                maps: 4,
                partitions: 36,
                total_bytes: 160 * MIB,
            },
            1,
        )
        .await;
    let start = |map| {
        let attempt = job.attempt(map);
        (
            job.client.writer(&job.handle, attempt, &streaming()),
            attempt,
        )
    };
    let mut writers: Vec<_> = (0..4).map(start).collect();
    for round in 0..9 {
        let fills = writers.iter_mut().map(|(writer, attempt)| {
            job.model
                .fill(writer, *attempt, round * 4..round * 4 + 4, true)
        });
        let redirect = async {
            scene
                .cluster
                .tell("uncordon", (round as usize + 2) % 3)
                .await;
            scene.cluster.tell("cordon", round as usize % 3).await;
        };
        tokio::join!(futures::future::try_join_all(fills), redirect)
            .0
            .unwrap();
    }
    for (writer, _) in writers {
        job.outputs.push(writer.finish().await.unwrap());
    }
    for server in 0..3 {
        assert!(scene.cluster.usage(server).await.put_bytes > 0);
    }
    job.assert_exact().await;
    // The smallest window cannot keep one server's page while it reads from another.
    let mut config = scene.cluster.config();
    config.max_bytes_in_flight = 1;
    job.client = Client::new(config).unwrap();
    job.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_map_fails_when_its_background_sends_die() {
    let scene = Scene::new(Shape::servers(1)).await;
    let mut job = scene.planned(ONE_LARGE_MAP, 1).await;
    let background = tokio::runtime::Runtime::new().unwrap();
    let entered = background.enter();
    job.client = scene.cluster.client();
    drop(entered);
    let half = job.write_first_half().await;
    tokio::task::spawn_blocking(move || drop(background))
        .await
        .unwrap();
    assert_eq!(
        job.write_second_half(half).await.unwrap_err().kind(),
        ErrorKind::Retry
    );

    job.client = scene.client.clone();
    job.write_all().await.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_is_cancelled_fails_the_map() {
    let scene = Scene::new(Shape::proxied(1)).await;
    let job = scene.planned(SMALL, 1).await;
    scene.proxy(0).arm(Flow::Requests, Fault::Hold, 0);
    let mut writer = job.client.writer(&job.handle, job.attempt(0), &streaming());
    assert!(writer.write(0, &vec![0; 64 * MIB]).now_or_never().is_none());
    scene.proxy(0).heal();
    assert_eq!(
        writer.finish().await.unwrap_err().kind(),
        ErrorKind::Invalid
    );
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slice_that_arrives_twice_is_delivered_once() {
    let scene = Scene::with(Shape::proxied(1), HOUR, |config| {
        config.max_bytes_in_flight = MIB
    })
    .await;
    let mut job = scene
        .planned(
            Size {
                maps: 2,
                partitions: 8,
                total_bytes: 6 * MIB,
            },
            1,
        )
        .await;
    job.outputs.push(job.write(0).await.unwrap());
    // The grant passes, and the acknowledgement is lost.
    let sent = scene.proxy(0).passed(Flow::Requests);
    scene.proxy(0).arm(Flow::Replies, Fault::Cut, 20);
    job.outputs.push(job.write(1).await.unwrap());
    assert!(
        (scene.proxy(0).passed(Flow::Requests) - sent) as u64
            >= 2 * job.outputs[1].sizes().iter().sum::<u64>()
    );

    let resend = async || {
        let again = job
            .model
            .write(
                &job.client,
                &job.handle,
                job.outputs[1].attempt(),
                &WriterOptions::default(),
            )
            .await;
        assert_eq!(again.unwrap(), job.outputs[1]);
    };
    job.read_while(resend).await.unwrap();
    assert_eq!(scene.cluster.usage(0).await.put_bytes, job.stored_bytes());
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn other_bytes_under_the_same_name_are_refused() {
    let scene = Scene::new(Shape::servers(2)).await;
    let job = scene.written(SMALL, 1).await;
    let other = Model {
        seed: 99,
        ..job.model
    };
    let error = other
        .write(
            &job.client,
            &job.handle,
            job.outputs[0].attempt(),
            &WriterOptions::default(),
        )
        .await
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
    job.assert_exact().await;
    scene.finish().await;
}
