//! The priority queue behind a merge of sorted inputs.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// Gives its lowest item first. A merge mostly puts back the lowest item (a segment's next block
/// follows its last) or the highest (a slice's next block is in the next partition). Those stay
/// out of the heap, so their cost does not grow with the number of inputs.
pub struct Frontier<T> {
    sorted: VecDeque<T>,
    others: BinaryHeap<Reverse<T>>,
}

impl<T: Ord> Frontier<T> {
    pub fn with_capacity(items: usize) -> Self {
        Self {
            sorted: VecDeque::with_capacity(items),
            others: BinaryHeap::new(),
        }
    }

    pub fn push(&mut self, item: T) {
        if self.sorted.front().is_none_or(|front| item <= *front) {
            self.sorted.push_front(item);
        } else if self.sorted.back().is_some_and(|back| item >= *back) {
            self.sorted.push_back(item);
        } else {
            self.others.push(Reverse(item));
        }
    }

    pub fn peek(&self) -> Option<&T> {
        self.lowest_in_heap().or(self.sorted.front())
    }

    pub fn pop(&mut self) -> Option<T> {
        match self.lowest_in_heap() {
            Some(_) => self.others.pop().map(|Reverse(item)| item),
            None => self.sorted.pop_front(),
        }
    }

    /// The lowest of all items, if the heap has it.
    fn lowest_in_heap(&self) -> Option<&T> {
        let Reverse(item) = self.others.peek()?;
        let is_lowest = self.sorted.front().is_none_or(|front| item < front);
        is_lowest.then_some(item)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_gives_what_a_heap_gives(steps in prop::collection::vec(any::<Option<u8>>(), 0..300)) {
            let (mut frontier, mut heap) = (Frontier::with_capacity(0), BinaryHeap::new());
            for step in steps {
                match step {
                    Some(item) => {
                        frontier.push(item);
                        heap.push(Reverse(item));
                    }
                    None => prop_assert_eq!(frontier.pop().map(Reverse), heap.pop()),
                }
                prop_assert_eq!(frontier.peek(), heap.peek().map(|Reverse(item)| item));
            }
        }
    }
}
