//! Fences, which lend their ordering to the thread's relaxed operations.

use std::mem::take;
use std::sync::atomic::Ordering;

use workmem_detector::{AnySite, Reason, Role, Site};

use super::{acquires, explored, releases};
use crate::context::Context;
use crate::edges::{Cause, steps, with_thread};
use crate::scheduler;

const FENCE: Reason = Reason::new("fence", "fence", Role::Fence);

/// A fence. The caller checks that it is not `Relaxed`.
pub(crate) fn fence(order: Ordering, site: Site) {
    with_thread(|context| {
        pass_fence(context, order, site.into(), |cause| {
            if scheduler::is_exploring() {
                steps::flush(context, cause);
                explored::pass_seq_cst_fence(context, cause.site);
            }
        });
    });
}

/// Makes a fence's import and export. A `SeqCst` one calls `take_rank` between the two.
pub(in crate::edges) fn pass_fence(
    context: &Context,
    order: Ordering,
    site: AnySite,
    take_rank: impl FnOnce(Cause),
) {
    let cause = Cause::without_object(&FENCE, site);
    if acquires(order) {
        steps::import(context, cause, |state| {
            let fences = state.fences.take().unwrap_or_default();
            // Instrumented code has one run, so nothing that it reads is from another.
            let is_from_outside = matches!(site, AnySite::Caller(_));
            let time = steps::acquire(context, state, &fences.read, is_from_outside);
            state.fences = Some(fences);
            time
        });
    }
    if order == Ordering::SeqCst {
        take_rank(cause);
    }
    if releases(order) {
        let mut released =
            take(&mut context.state.borrow_mut().fences.get_or_insert_default().released);
        let _garbage = steps::export(context, cause, |known| released.catch_up_with(known));
        context.state.borrow_mut().fences.get_or_insert_default().released = released;
    }
}
