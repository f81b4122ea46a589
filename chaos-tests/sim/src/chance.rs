//! The simulation's dice. There is one thread and one seed, so all parts share them.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::time::Duration;

use rand::distr::uniform::{SampleRange, SampleUniform};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

thread_local! {
    static DICE: RefCell<SmallRng> = RefCell::new(SmallRng::seed_from_u64(0));
}

pub fn seed(seed: u64) {
    DICE.set(SmallRng::seed_from_u64(seed));
}

pub fn bits() -> u64 {
    DICE.with_borrow_mut(RngExt::random)
}

pub fn among<T: SampleUniform>(range: impl SampleRange<T>) -> T {
    DICE.with_borrow_mut(|dice| dice.random_range(range))
}

pub fn one_in(times: u32) -> bool {
    among(0..times) == 0
}

pub fn pick<T: Clone>(choices: &[T]) -> T {
    choices[among(0..choices.len())].clone()
}

/// Each order of magnitude in the range is as likely as any other.
pub fn scaled(range: RangeInclusive<u64>) -> u64 {
    let [low, high] = [range.start(), range.end()].map(|&end| (end as f64).ln());
    among(low..=high).exp().round() as u64
}

pub fn millis(range: RangeInclusive<u64>) -> Duration {
    Duration::from_millis(scaled(range))
}
