//! The row codec's decoder, and its encoder on bytes that may or may not be rows.
#![no_main]

// The client keeps its codecs private, so they are compiled in here.
#[path = "../../../shuffle-client/src/codec.rs"]
mod codec;
#[path = "../../../shuffle-client/src/rows/mod.rs"]
mod rows;

use codec::Codec;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[low, high], rest)) = input.split_first_chunk() else {
        return;
    };
    let content_bytes = u16::from_le_bytes([low, high]).into();
    let [mut zeros, mut ones] = [0, 0xff].map(|byte| vec![byte; content_bytes]);
    if rows::decode(rest, &mut zeros) {
        assert!(rows::decode(rest, &mut ones));
        assert!(zeros == ones, "a byte was left as it was");
    }

    let mut encoder = rows::RowCodec::new(u32::from(low % 8), Codec::None);
    let mut room = vec![0; Codec::room_for(rest.len())];
    for block in rest.chunks(8 * usize::from(high) + 1) {
        let encoded = encoder.encode(0, block, &mut room);
        assert!(encoded.bytes <= block.len() && encoded.plain_bytes > 0);
        if encoded.code == rows::CODE {
            let mut decoded = vec![0xa5; block.len()];
            assert!(rows::decode(&room[..encoded.bytes], &mut decoded));
            assert_eq!(decoded, block);
        }
    }
});
