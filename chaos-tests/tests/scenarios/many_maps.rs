//! Partitions of many maps and many pages, whose fetches each name only the next few attempts.

use crate::fixture::*;

const MAPS: u32 = 3000;
const PARTITIONS: u32 = 2;

/// Large blocks fill a page long before its attempts run out. With the small ones, they run out.
fn content(map: u32) -> Vec<u8> {
    vec![map as u8; if map < 2000 { 32 * KIB } else { 10 }]
}

async fn read(job: &Job, attempts: &[Attempt]) -> Result<()> {
    let blocks = (0..PARTITIONS)
        .flat_map(|partition| attempts.iter().map(move |&attempt| (attempt, partition)));
    let mut request = ReadRequest::new(0..PARTITIONS);
    for (attempt, partition) in blocks.clone() {
        request.expect(attempt, partition);
    }
    let mut reader = job.client.reader(&job.handle, request)?;
    for (attempt, partition) in blocks {
        let block = reader.next_block().await?.expect("another block");
        assert_eq!((block.attempt(), block.partition()), (attempt, partition));
        assert!(block.decode()? == content(attempt.map));
    }
    assert!(reader.next_block().await?.is_none());
    Ok(())
}

#[tokio::test]
async fn requests_stay_small_and_a_late_gap_is_still_an_error() {
    let scene = Scene::new(Shape::proxied(1)).await;
    let size = Size {
        maps: MAPS,
        partitions: PARTITIONS,
        total_bytes: 0,
    };
    let job = scene.planned(size, 1).await;
    let mut attempts: Vec<_> = (0..MAPS).map(|map| job.attempt(map)).collect();
    for &attempt in &attempts {
        let mut writer = job.client.writer(&job.handle, attempt, &streaming());
        for partition in 0..PARTITIONS {
            writer
                .write(partition, &content(attempt.map))
                .await
                .unwrap();
        }
        writer.finish().await.unwrap();
    }

    let before = scene.proxy(0).passed(Flow::Requests);
    within_deadline("a read", read(&job, &attempts))
        .await
        .unwrap();
    // Naming all that are left, for each of the 32 pages, takes over 128 KiB.
    let asked_bytes = scene.proxy(0).passed(Flow::Requests) - before;
    assert!(asked_bytes < 64 * KIB, "{asked_bytes}");

    let unwritten = job.attempt(2900);
    attempts[2900] = unwritten;
    let failed = within_deadline("a read", read(&job, &attempts)).await;
    let error = failed.unwrap_err().to_string();
    assert!(error.contains(&unwritten.to_string()), "{error}");
    scene.finish().await;
}
