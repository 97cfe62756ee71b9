//! Race-free programs, written against the few types that the crate's root supplies.
//!
//! A workload's time includes making and dropping its data.

mod dense;
mod scalars;
mod scattered;
mod synchronization;

use std::time::Instant;

use crate::{Scalar, fork_join};

pub struct Outcome {
    operations: usize,
    /// The same on every platform.
    checksum: u64,
}

/// Takes the fraction of its full length to run for.
type Workload = fn(Scale) -> Outcome;

const WORKLOADS: &[(&str, Workload)] = &[
    ("own-scalars", scalars::own_scalars),
    ("array-sum", dense::sum),
    ("array-stencil", dense::stencil),
    ("array-matrix-product", dense::matrix_product),
    ("mutex-1-thread", |scale| synchronization::counter_under_a_mutex(1, scale)),
    ("mutex-2-threads", |scale| synchronization::counter_under_a_mutex(2, scale)),
    ("fetch-add", synchronization::fetch_add),
    ("accounts", synchronization::accounts),
    ("array-accounts", synchronization::accounts_in_an_array),
    ("array-strided-read", scattered::strided_read),
    ("array-strided-update", scattered::strided_update),
    ("array-strided-sweeps", scattered::strided_sweeps),
    ("array-sparse-sweeps", scattered::sparse_sweeps),
    ("array-random-read", scattered::random_read),
    ("array-random-update", scattered::random_update),
    ("array-random-interleaved", scattered::random_interleaved),
    ("array-shuffle", scattered::shuffle),
    ("array-fork-join", dense::fork_join_halves),
    ("fork-join", synchronization::fork_and_join),
    ("scalar-sweeps", scalars::sweeps),
    ("own-pairs", scalars::own_pairs),
    ("own-cells", scalars::own_cells),
    ("striped-64", |scale| synchronization::striped_locks(64, 2, scale)),
    ("striped-3000", |scale| synchronization::striped_locks(3000, 2, scale)),
    ("striped-3000-by-8", |scale| synchronization::striped_locks(3000, 8, scale)),
    ("striped-100000", |scale| synchronization::striped_locks(100_000, 2, scale)),
    ("striped-2000000", |scale| synchronization::striped_locks(2_000_000, 2, scale)),
];

/// One workload at many sizes, by its elements and threads. The last runs ten times as long.
const SIZES: &[(&str, Workload)] = &[
    ("size-1-by-2", |scale| synchronization::sized(1, 2, 1, scale)),
    ("size-1000-by-2", |scale| synchronization::sized(1000, 2, 1, scale)),
    ("size-100000-by-2", |scale| synchronization::sized(100_000, 2, 1, scale)),
    ("size-10000000-by-2", |scale| synchronization::sized(10_000_000, 2, 1, scale)),
    ("size-1000-by-8", |scale| synchronization::sized(1000, 8, 1, scale)),
    ("size-1000-by-64", |scale| synchronization::sized(1000, 64, 1, scale)),
    ("size-1000-by-2-long", |scale| synchronization::sized(1000, 2, 10, scale)),
];

/// Shortens a workload, and leaves its data as large.
#[derive(Clone, Copy)]
struct Scale {
    divisor: usize,
}

impl Scale {
    fn of(self, repeats: usize) -> usize {
        repeats.div_ceil(self.divisor)
    }
}

/// With no argument, lists the workloads. With `NAME DIVISOR`, has `host` run one, and prints its
/// nanoseconds per operation, its peak memory in KiB and its checksum.
pub fn main(host: fn(&dyn Fn() -> Outcome) -> Outcome) {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let mut all = WORKLOADS.iter().chain(SIZES);
    let [name, divisor] = &arguments[..] else {
        return all.for_each(|(name, _)| println!("{name}"));
    };
    let (_, workload) = all.find(|known| known.0 == name).expect("no such workload");
    let scale = Scale { divisor: divisor.parse().expect("the divisor is a number") };
    let start = Instant::now();
    let Outcome { operations, checksum } = host(&|| workload(scale));
    let nanoseconds = start.elapsed().as_secs_f64() * 1e9 / operations as f64;
    println!("{nanoseconds} {} {checksum}", peak_kib().unwrap_or(0));
}

fn peak_kib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    line.split_whitespace().next()?.parse().ok()
}

/// Runs `body` on some threads, and adds up what they return.
fn sum_over(threads: usize, body: impl Fn(usize) -> u64 + Sync) -> u64 {
    let results: Vec<_> = (0..threads).map(|_| Scalar::new(0)).collect();
    fork_join(threads, |thread| results[thread].set(body(thread)));
    results.iter().fold(0, |sum, result| result.get().wrapping_add(sum))
}

/// A xorshift generator.
struct Random(u64);

impl Random {
    fn for_thread(thread: usize) -> Self {
        Self(0x9E37_79B9_7F4A_7C15 ^ (thread as u64) << 32)
    }

    #[inline(always)]
    fn below(&mut self, limit: usize) -> usize {
        let mut state = self.0;
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        self.0 = state;
        state as usize % limit
    }
}
