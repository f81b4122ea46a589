//! Runs a loop with the processor's best instructions.
//!
//! The loops are plain Rust, compiled once for each set, so every set gives the same bytes.
//! On aarch64 the vector instructions are part of the baseline.

/// A set of instructions that this processor is known to have.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cpu {
    #[cfg(target_arch = "x86_64")]
    has_avx2: bool,
}

/// The best that is of use. AVX-512 measures no faster.
impl Default for Cpu {
    fn default() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            has_avx2: is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2"),
        }
    }
}

impl Cpu {
    #[cfg(test)]
    pub(super) const BASELINE: Self = Self {
        #[cfg(target_arch = "x86_64")]
        has_avx2: false,
    };

    /// `work`, and all that it calls, must be `#[inline(always)]` to gain anything.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            // SAFETY: that is only set where both features have been detected.
            return unsafe { with_avx2(work) };
        }
        work()
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi2")]
fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    work()
}
