//! Converts between a block's key and the name of the slice that holds the block.

use faro_proto::{BlockKey, SliceName};

pub fn block_key(partition: u32, name: SliceName) -> BlockKey {
    BlockKey {
        partition,
        attempt: name.attempt,
        run: name.run,
    }
}

pub fn slice_name(key: BlockKey) -> SliceName {
    SliceName {
        attempt: key.attempt,
        run: key.run,
    }
}
