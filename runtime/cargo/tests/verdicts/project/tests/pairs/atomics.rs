//! C++20's rules for atomics and fences.

use std::arch::asm;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicI16, AtomicU32, compiler_fence, fence};

use verdicts::{Plain, in_turn, pairs};

/// One thread writes and then publishes, and another receives and then reads.
fn pass_message(publish: impl Fn(&AtomicU32) + Sync, between: impl Fn(&AtomicU32) + Sync, receive: impl Fn(&AtomicU32) + Sync) {
    let (data, flag) = (Plain::new(0), AtomicU32::new(0));
    let write = || {
        data.set(1);
        publish(&flag);
    };
    let read = || {
        receive(&flag);
        data.get();
    };
    in_turn([&write, &|| between(&flag), &read]);
}

fn release(flag: &AtomicU32) {
    flag.store(1, Release);
}

fn acquire(flag: &AtomicU32) {
    flag.load(Acquire);
}

fn unless(racy: bool, order: Ordering) -> Ordering {
    if racy { Relaxed } else { order }
}

pairs! {
    an_atomic_cannot_publish_itself |racy| {
        let pointer = std::sync::atomic::AtomicPtr::<AtomicU32>::default();
        let publish = || {
            let atomic = Box::leak(Box::new(AtomicU32::new(0)));
            atomic.store(1, Release);
            pointer.store(atomic, Release);
        };
        in_turn([&publish, &|| _ = unsafe { &*pointer.load(if racy { Relaxed } else { Acquire }) }.load(Acquire)]);
    }

    a_store_must_release |racy| {
        pass_message(|flag| flag.store(1, unless(racy, Release)), |_| (), acquire);
    }

    a_load_must_acquire |racy| {
        pass_message(release, |_| (), |flag| _ = flag.load(unless(racy, SeqCst)));
    }

    a_release_fence |racy| {
        let publish = |flag: &AtomicU32| {
            if racy { compiler_fence(Release) } else { fence(Release) }
            flag.store(1, Relaxed);
        };
        pass_message(publish, |_| (), acquire);
    }

    an_acquire_fence_comes_after_its_load |racy| {
        let receive = |flag: &AtomicU32| {
            fence(Acquire);
            flag.load(Relaxed);
            if !racy { fence(Acquire) }
        };
        pass_message(release, |_| (), receive);
    }

    a_fence_in_assembly |racy| {
        let publish = |flag: &AtomicU32| {
            if !racy { unsafe { asm!("lock not qword ptr [{}]", in(reg) &mut 0u64) } }
            flag.store(1, Relaxed);
        };
        pass_message(publish, |_| (), acquire);
    }

    an_update_continues_a_release_sequence |racy| {
        pass_message(release, |flag| if racy { flag.store(2, Relaxed) } else { flag.fetch_add(1, Relaxed); }, acquire);
    }

    a_later_store_of_the_same_thread_does_not |racy| {
        let publish = |flag: &AtomicU32| {
            flag.store(1, Release);
            flag.store(2, unless(racy, Release));
        };
        pass_message(publish, |_| (), acquire);
    }

    a_failed_exchange_has_its_own_ordering |racy| {
        pass_message(release, |_| (), |flag| assert_eq!(flag.compare_exchange(7, 8, AcqRel, unless(racy, Acquire)), Err(1)));
    }

    a_failed_exchange_releases_nothing |racy| {
        pass_message(|flag| _ = flag.compare_exchange(racy.into(), 1, Release, Relaxed), |_| (), acquire);
    }

    fetch_max_and_fetch_min |racy| {
        pass_message(|flag| _ = flag.fetch_max(5, Release), |_| (), |flag| assert_eq!(flag.fetch_min(1, unless(racy, Acquire)), 5));
        let signed = AtomicI16::new(-3);
        assert_eq!((signed.fetch_max(2, Relaxed), signed.fetch_min(-9, Relaxed), signed.into_inner()), (-3, 2, -9));
    }

    two_atomics_order_nothing |racy| {
        let other = AtomicU32::new(0);
        pass_message(|flag| flag.store(1, SeqCst), |_| (), |flag| _ = if racy { &other } else { flag }.load(SeqCst));
    }

    an_atomic_write_beside_a_plain_read |racy| {
        let word = AtomicU32::new(0);
        in_turn([&|| if racy { word.store(1, SeqCst) } else { word.load(SeqCst); }, &|| _ = unsafe { word.as_ptr().read_volatile() }]);
    }

    an_atomic_read_beside_a_plain_write |racy| {
        let word = AtomicU32::new(0);
        in_turn([&|| _ = word.load(Relaxed), &|| if racy { unsafe { word.as_ptr().write_volatile(1) } } else { word.store(1, Relaxed) }]);
    }
}
