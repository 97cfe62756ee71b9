//! Has a thread that spins give up its core.
//!
//! Checked code is slower, and tests run side by side. So the thread that a spinner waits for is
//! often without a core, and would get none until the spinner's time slice ends.

/// A thread yields after so many reads in a row that told it nothing new, and at each doubling.
const IDLE_READS: u32 = 64;

#[derive(Default)]
pub(crate) struct SpinWatch {
    /// Hashes of the addresses and values of the last atomic reads that differed.
    seen: [u64; 4],
    idle_reads: u32,
}

impl SpinWatch {
    /// Notes an atomic operation, whose result is `Ok` if it wrote. Returns whether to yield.
    #[inline(always)]
    pub(crate) fn should_yield(&mut self, address: usize, result: Result<u64, u64>) -> bool {
        match result.map_err(|found| (address as u64).rotate_left(32) ^ found) {
            Err(read) if self.seen.contains(&read) => {
                self.idle_reads = self.idle_reads.wrapping_add(1);
                return self.idle_reads >= IDLE_READS && self.idle_reads.is_power_of_two();
            }
            Err(read) => self.seen = [read, self.seen[0], self.seen[1], self.seen[2]],
            Ok(_) => {}
        }
        self.idle_reads = 0;
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn yields(operation: impl Fn(u64) -> (usize, Result<u64, u64>)) -> usize {
        let mut watch = SpinWatch::default();
        (0..1000).map(operation).filter(|&(at, result)| watch.should_yield(at, result)).count()
    }

    #[test]
    fn only_a_thread_that_learns_nothing_yields_and_ever_more_seldom() {
        assert_eq!(yields(|round| (8 + 8 * (round % 3) as usize, Err(7))), 4);
        assert_eq!(yields(|round| (8, Err(round))), 0);
        assert_eq!(yields(|round| (8, if round % 50 == 0 { Ok(7) } else { Err(7) })), 0);
    }
}
