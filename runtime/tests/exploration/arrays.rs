//! The search treats an element of an array as it does a scalar.

use workmem::{Cache, Shared, SharedArray, export, par};

use crate::support::{exhaustive, outcomes};

/// What one thread reads of two variables, while another writes both and exports.
fn racing_reads(
    set: impl Fn(usize) + Sync,
    get: impl Fn(usize) -> u8,
    order: [usize; 2],
) -> [u8; 2] {
    let mut seen = [0; 2];
    par(|p| {
        p.fork(|| {
            (0..2).for_each(&set);
            export();
        });
        seen = order.map(&get);
    });
    seen
}

#[test]
fn each_write_back_of_an_element_is_tried_on_both_sides_of_a_racing_read() {
    let lazy = || exhaustive().cache(Cache::Lazy);
    for order in [[0, 1], [1, 0]] {
        let (expected, _) = outcomes(lazy(), || {
            let scalars = [0, 0].map(Shared::new);
            racing_reads(|n| scalars[n].set(1), |n| scalars[n].get(), order)
        });
        assert!(expected.contains(&[1, 1]) && expected.contains(&[0, 1]), "{expected:?}");
        // On the first page, on two pages, and on a later one.
        for indices in [[3, 70], [5, 4096 + 5], [2 * 4096 + 3, 2 * 4096 + 70]] {
            let (seen, report) = outcomes(lazy(), || {
                let array = SharedArray::new(3 * 4096, 0);
                racing_reads(|n| array.set(indices[n], 1), |n| array.get(indices[n]), order)
            });
            assert!(report.is_exhaustive(), "{report}");
            assert_eq!(seen, expected, "elements {indices:?}, read in the order {order:?}");
        }
    }
}
