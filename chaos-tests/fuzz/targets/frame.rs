//! Frames of the data plane, and the requests and replies inside them.
#![no_main]

use faro_proto::wire::pb::{self, reply, request};
use faro_proto::wire::{Fetch, frame};
use faro_proto::{Attempt, BlockKey, ShuffleId, SliceIndex, TileId, TileSpec};
use futures::FutureExt;

/// A fuzzer would never guess a checksum.
fn framed(header: &[u8]) -> Vec<u8> {
    let sizes = [(header.len() as u32).to_le_bytes(), [0; 4]].concat();
    let checksum = crc32fast::hash(&[&sizes, header].concat());
    [&sizes, &checksum.to_le_bytes()[..], header].concat()
}

fn check_request(mut input: &[u8]) -> Option<()> {
    let (request, _) = frame::read_header::<pb::Request>(&mut input)
        .now_or_never()?
        .ok()?;
    match request.kind? {
        request::Kind::Fetch(fetch) => {
            let fetch = Fetch::try_from(fetch).ok()?;
            assert_eq!(Fetch::try_from(pb::Fetch::from(&fetch)), Ok(fetch));
        }
        request::Kind::Offer(offer) => {
            TileId::try_from(offer.tile).ok()?;
            TileSpec::try_from(offer.spec).ok()?;
            SliceIndex::decode(&offer.index).ok()?;
        }
        _ => {}
    }
    Some(())
}

fn check_reply(mut input: &[u8]) -> Option<()> {
    let (reply, _) = frame::read_header::<pb::Reply>(&mut input)
        .now_or_never()?
        .ok()?;
    let reply::Kind::Page(page) = reply.kind? else {
        return None;
    };
    let fetch = Fetch {
        with_fingerprints: true,
        tile: TileId {
            app: "app".parse().ok()?,
            shuffle: ShuffleId(0),
            group: 0,
            range: 0,
        },
        attempts: (0..8).map(|map| Attempt { map, id: 3 }).collect(),
        from: BlockKey::default(),
        end_partition: 1000,
        max_bytes: 1 << 20,
    };
    let body_bytes = page.bytes.iter().map(|&bytes| bytes as usize).sum();
    let blocks = page.unpack(&fetch, body_bytes).ok()?;
    assert!(blocks.is_sorted_by(|a, b| a.0 < b.0));
    let packed = pb::Page {
        fingerprints: page.fingerprints.clone(),
        ..pb::Page::pack(&fetch.attempts, &blocks, page.more)
    };
    assert_eq!(packed, page);
    Some(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for input in [input, &framed(input)] {
        check_request(input);
        check_reply(input);
    }
});
