//! The parsers, on bytes that are wrong under a right checksum.

use faro_proto::{
    AppId, Attempt, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId, TileSpec,
};
use proptest::prelude::*;
use proptest::sample::Index;

use super::frame::{self, Kind, OVERHEAD_BYTES};
use super::header::{HEADER_BYTES, Header};
use super::index::{IndexBuilder, IndexFile, Outline, Place, TRAILER_BYTES};
use super::journal::{JournaledSlice, Record, Replay, Stamp, encode_batch};

fn spec() -> TileSpec {
    TileSpec::new(StorageLevel::DiskOnly, 2).unwrap()
}

fn tile(app: &str) -> TileId {
    TileId {
        app: AppId::new(app).unwrap(),
        shuffle: ShuffleId(1),
        group: 2,
        range: 3,
    }
}

fn info(map: u32, bytes: u32) -> SliceInfo {
    let name = SliceName {
        attempt: Attempt { map, id: 7 },
        run: 0,
    };
    SliceInfo {
        name,
        sealed: true,
        fingerprint: 9,
        bytes,
    }
}

/// Overwrites some bytes of a frame's payload, and gives it a right checksum again.
fn mutate(framed: &[u8], kind: Kind, changes: &[(Index, u8)]) -> Vec<u8> {
    let mut payload = framed[OVERHEAD_BYTES..].to_vec();
    for (position, byte) in changes {
        *position.get_mut(&mut payload) = *byte;
    }
    let mut out = Vec::new();
    frame::put(&mut out, kind, |out| out.extend(payload));
    out
}

fn changes() -> impl Strategy<Value = Vec<(Index, u8)>> {
    prop::collection::vec(any::<(Index, u8)>(), 0..3)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn an_index_that_parses_is_in_order_and_covers_its_data(
        outline_changes in changes(),
        chunk_changes in changes(),
    ) {
        let slices = [info(0, 3000), info(1, 3000)];
        let header = Header::new(5, tile("app"), spec(), &slices);
        let mut builder = IndexBuilder::new(&header);
        (0..600).for_each(|block| builder.push(Place { partition: block / 2, slice: block % 2 }, 10));
        let (file, IndexFile { trailer, .. }) = builder.finish(header.id, &slices);
        let outline = &file[trailer.outline_offset as usize..file.len() - TRAILER_BYTES];
        let sound = Outline::decode(outline, &header, trailer).unwrap();
        let Ok(outline) = Outline::decode(&mutate(outline, Kind::Outline, &outline_changes), &header, trailer) else {
            prop_assert!(!outline_changes.is_empty());
            return Ok(());
        };
        let (mut end, mut last) = (0, None);
        for chunk in 0..outline.chunks() {
            let range = sound.chunk_range(chunk);
            let bytes = mutate(&file[range.start as usize..range.end as usize], Kind::Chunk, &chunk_changes);
            let Ok(entries) = outline.decode_chunk(chunk, &bytes) else {
                prop_assert!(outline_changes.len() + chunk_changes.len() > 0);
                return Ok(());
            };
            for entry in entries {
                prop_assert!(entry.offset == end && Some(entry.place) > last && entry.place.slice < 2);
                (end, last) = (end + entry.bytes, Some(entry.place));
            }
        }
        prop_assert_eq!(end, header.data_bytes);
    }

    #[test]
    fn a_header_that_parses_can_be_written_again(changes in changes()) {
        let header = Header::new(5, tile("app"), spec(), &[info(0, 1), info(4, 2)]);
        match Header::decode(&mutate(&header.encode(), Kind::Header, &changes)) {
            Ok(parsed) => prop_assert_eq!(Header::decode(&parsed.encode()), Ok(parsed)),
            Err(_) => prop_assert!(!changes.is_empty()),
        }
    }

    #[test]
    fn a_journal_that_parses_holds_only_whole_records(changes in changes()) {
        let mut index = SliceIndex::default();
        index.push(4, 3).unwrap();
        let written = [
            Record::RemoveApp(tile("old").app, 8),
            Record::RemoveAttempt(tile("app"), spec(), Attempt::default()),
            Record::Slice(JournaledSlice { tile: tile("app"), spec: spec(), info: info(1, 3), index, data: b"abc" }),
        ];
        let mut records = Vec::new();
        written.iter().for_each(|record| record.encode(&mut records));
        let file = mutate(&encode_batch(Stamp::default(), &records), Kind::Batch, &changes);
        let records = Replay::decode(&file).map(|replay| replay.records).unwrap_or_default();
        let (mut rest, mut read) = (&records[..], Vec::new());
        while !rest.is_empty() {
            read.push(Record::decode(&mut rest).unwrap());
        }
        prop_assert!(!changes.is_empty() || read == written);
    }
}

#[test]
fn the_longest_app_id_fits_a_header() {
    let app = "x".repeat(faro_proto::limits::MAX_NAME_BYTES);
    let header = Header::new(u64::MAX, tile(&app), spec(), &[info(u32::MAX, 1)]);
    assert!(header.encode().len() <= HEADER_BYTES / 2);
}

/// Changing these bytes takes a new format version.
#[test]
fn a_header_has_the_documented_layout() {
    let encoded = Header::new(5, tile("a"), spec(), &[info(0, 100), info(4, 200)]).encode();
    assert_eq!(encoded[..12], *b"FARO\x01\0\x02\0\x13\0\0\0");
    let payload = [
        5, 1, b'a', 1, 2, 3, 1, 2, 2, 0xac, 2, 0, 7, 0, 4, 7, 0, 7, 7,
    ];
    assert_eq!(encoded[OVERHEAD_BYTES..], payload);
}
