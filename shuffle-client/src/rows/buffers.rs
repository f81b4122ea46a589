//! Columns of scratch space, which are reused from block to block.

#[derive(Default)]
pub(super) struct Buffers(Vec<Vec<u64>>);

impl Buffers {
    /// A column of this length, which may still hold the numbers of its last use.
    pub(super) fn take(&mut self, length: usize) -> Vec<u64> {
        let mut buffer = self.0.pop().unwrap_or_default();
        buffer.resize(length, 0);
        buffer
    }

    pub(super) fn give_back<const N: usize>(&mut self, buffers: [Vec<u64>; N]) {
        self.0.extend(buffers.into_iter().rev());
    }
}
