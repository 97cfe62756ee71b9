//! Fences, which lend their ordering to the thread's relaxed operations.

use std::sync::atomic::Ordering;

use workmem_detector::{Reason, Role, Site, VectorClock};

use super::{acquires, explored, releases};
use crate::edges::{Cause, steps, with_thread};
use crate::scheduler;

const FENCE: Reason = Reason::new("fence", "fence", Role::Fence);

/// A fence. The caller checks that it is not `Relaxed`.
pub(crate) fn fence(order: Ordering, site: Site) {
    let cause = Cause::without_object(&FENCE, site);
    with_thread(|context| {
        if acquires(order) {
            steps::import(context, cause, |state| {
                let read = std::mem::take(&mut state.fences.get_or_insert_default().unacquired);
                steps::acquire(context, state, &read, true)
            });
        }
        if order == Ordering::SeqCst && scheduler::is_exploring() {
            steps::flush(context, cause);
            explored::pass_seq_cst_fence(context, cause.site);
        }
        if releases(order) {
            let mut released = VectorClock::new();
            let _garbage = steps::export(context, cause, |known| released.join(known));
            context.state.borrow_mut().fences.get_or_insert_default().released = released;
        }
    });
}
