//! What the layer adds to workmem. Each failure is checked for its cause.

#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::panic::catch_unwind;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::task::Poll;
use std::time::Duration;

use loom::alloc::{Layout, Track};
use loom::cell::{Cell, UnsafeCell};
use loom::future::{AtomicWaker, block_on};
use loom::model::Builder;
use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use loom::sync::{Arc, Condvar, Mutex, Notify};
use loom::thread;
use workmem_loom as loom;

#[track_caller]
fn assert_fails_with(cause: &str, body: fn()) {
    let payload = catch_unwind(|| loom::model(body)).expect_err("the model should fail");
    let message = payload.downcast_ref::<String>().unwrap();
    assert!(message.contains(cause), "{message}");
}

fn outcomes<T: Ord + Send + 'static>(builder: &Builder, body: fn() -> T) -> Vec<T> {
    let seen = std::sync::Arc::new(std::sync::Mutex::new(BTreeSet::new()));
    let record = seen.clone();
    builder.check(move || {
        let outcome = body();
        record.lock().unwrap().insert(outcome);
    });
    std::mem::take(&mut *seen.lock().unwrap()).into_iter().collect()
}

/// Runs `theirs` on another thread while this one runs `mine`.
fn beside<T: 'static, R>(shared: T, theirs: fn(&T), mine: fn(&T) -> R) -> R {
    let shared = Rc::new(shared);
    let copy = Rc::clone(&shared);
    let other = thread::spawn(move || theirs(&copy));
    let result = mine(&shared);
    other.join().unwrap();
    result
}

fn lost_update() -> usize {
    let add = |count: &AtomicUsize| count.store(count.load(SeqCst) + 1, SeqCst);
    let count = Rc::new(AtomicUsize::new(0));
    let theirs = Rc::clone(&count);
    let other = thread::spawn(move || add(&theirs));
    add(&count);
    other.join().unwrap();
    count.load(SeqCst)
}

#[test]
fn the_builder_limits_the_search() {
    let with = |change: fn(&mut Builder)| {
        let mut builder = Builder::new();
        change(&mut builder);
        outcomes(&builder, lost_update)
    };
    assert_eq!(with(|builder| builder.preemption_bound = Some(1)), [1, 2]);
    assert_eq!(with(|builder| builder.preemption_bound = Some(0)), [2]);
    assert_eq!(with(|builder| builder.max_permutations = Some(1)), [2]);
    assert_eq!(with(|builder| builder.max_duration = Some(Duration::ZERO)), [2]);
    assert_eq!(with(|builder| builder.expect_explicit_explore = true), [2]);
}

#[test]
fn exploring_can_be_turned_off_and_on() {
    assert_eq!(outcomes(&Builder::new(), || (loom::stop_exploring(), lost_update()).1), [2]);
    let on_again = || (loom::stop_exploring(), loom::explore(), lost_update()).2;
    assert_eq!(outcomes(&Builder::new(), on_again), [1, 2]);
    let skipped = || (loom::skip_branch(), loom::explore(), lost_update()).2;
    assert_eq!(outcomes(&Builder::new(), skipped), [2]);
}

#[test]
fn a_long_schedule_is_a_livelock() {
    assert_fails_with("livelock", || {
        let flag = AtomicBool::new(false);
        while !flag.load(Acquire) {
            thread::yield_now();
        }
    });
}

#[test]
fn a_test_that_depends_on_a_static_still_ends() {
    static RUNS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let body = || {
        let first = lost_update();
        if RUNS.fetch_add(1, Relaxed).is_multiple_of(2) {
            thread::yield_now();
        }
        first.min(lost_update())
    };
    assert_eq!(outcomes(&Builder::new(), body), [1, 2]);
}

#[test]
fn there_is_no_limit_on_threads() {
    let sum = || {
        let threads: Vec<_> = (1..=20).map(|n| thread::spawn(move || Rc::new(n))).collect();
        threads.into_iter().map(|thread| *thread.join().unwrap()).sum::<u32>()
    };
    assert_eq!(outcomes(&Builder::new(), sum), [210]);
}

/// Leaks a new value, publishes it with `order`, and has another thread look at it.
fn publish<T: 'static>(make: fn() -> T, look: fn(&T), order: std::sync::atomic::Ordering) {
    let slot = Rc::new(AtomicPtr::default());
    let theirs = Rc::clone(&slot);
    let maker = thread::spawn(move || theirs.store(Box::into_raw(Box::new(make())), order));
    // SAFETY: the pointer is null, or to a value that is freed only below.
    if let Some(value) = unsafe { slot.load(Acquire).as_ref() } {
        look(value);
    }
    maker.join().unwrap();
    // SAFETY: it came from a box, and nobody uses it any more.
    drop(unsafe { Box::from_raw(slot.load(Acquire)) });
}

#[test]
fn making_a_cell_or_an_atomic_is_a_write() {
    macro_rules! check {
        ($make:expr, $look:expr) => {
            loom::model(|| publish($make, $look, Release));
            assert_fails_with("data race", || publish($make, $look, Relaxed));
        };
    }
    check!(|| UnsafeCell::new(0), |cell| cell.with(|_| ()));
    check!(|| Cell::new(0), |cell| _ = cell.get());
    check!(|| AtomicUsize::new(0), |atomic| _ = atomic.load(Relaxed));
}

#[test]
fn an_access_lasts_as_long_as_its_pointer() {
    assert_fails_with("data race", || {
        let release_too_early = |(cell, done): &(UnsafeCell<u8>, AtomicBool)| {
            let _writing = cell.get_mut();
            done.store(true, Release);
        };
        beside(Default::default(), release_too_early, |(cell, done)| {
            done.load(Acquire).then(|| cell.with(|_| ()));
        });
    });
    assert_fails_with("overlaps", || {
        let cell = UnsafeCell::new(0);
        cell.with(|_| cell.with_mut(|_| ()));
    });
}

#[test]
fn a_plain_load_races_only_with_stores() {
    // SAFETY: a model runs one thread at a time.
    let peek = |atomic: &AtomicUsize| _ = unsafe { atomic.unsync_load() };
    loom::model(move || beside(AtomicUsize::new(0), peek, peek));
    loom::model(move || beside(AtomicUsize::new(0), peek, |atomic| _ = atomic.load(Relaxed)));
    assert_fails_with("data race", || {
        // SAFETY: as above.
        beside(AtomicUsize::new(0), |it| it.store(1, SeqCst), |it| unsafe { it.unsync_load() });
    });
}

#[test]
fn what_is_not_freed_is_a_leak() {
    assert_fails_with("Arc leaked", || std::mem::forget(Arc::new(0)));
    assert_fails_with("Allocation leaked", || std::mem::forget(Track::new(0)));
    assert_fails_with("Allocation leaked", || {
        // SAFETY: the layout has a size.
        _ = unsafe { loom::alloc::alloc(Layout::new::<u8>()) }
    });
    assert_fails_with("freed already", || {
        // SAFETY: the second call is refused before it frees anything.
        unsafe {
            let memory = loom::alloc::alloc_zeroed(Layout::new::<u8>());
            loom::alloc::dealloc(memory, Layout::new::<u8>());
            loom::alloc::dealloc(memory, Layout::new::<u8>());
        }
    });
}

#[test]
fn an_arc_goes_through_a_raw_pointer_and_can_be_unsized() {
    loom::model(|| {
        let text: Arc<str> = Arc::from_std("text".into());
        let raw = Arc::into_raw(text);
        // SAFETY: the pointer owns one reference, and then two, of which one is given back.
        let mut text = unsafe {
            Arc::increment_strong_count(raw);
            Arc::from_raw(raw)
        };
        assert!(Arc::strong_count(&text) == 2 && Arc::get_mut(&mut text).is_none());
        // SAFETY: this is the other.
        unsafe { Arc::decrement_strong_count(raw) };
        assert_eq!(Arc::get_mut(&mut text).as_deref(), Some("text"));
        assert_eq!(Arc::try_unwrap(Arc::new(1)).ok(), Some(1));
    });
}

loom::lazy_static! {
    static ref COUNT: Arc<AtomicUsize> = Arc::default();
}

#[test]
fn a_lazy_static_is_fresh_in_each_schedule_and_closes_with_the_first_thread() {
    let add = || beside((), |()| _ = COUNT.fetch_add(1, Relaxed), |()| COUNT.fetch_add(1, Relaxed));
    assert_eq!(outcomes(&Builder::new(), add), [0, 1]);
    assert_fails_with("lazy_static", || drop(thread::spawn(|| COUNT.load(Relaxed))));
}

#[test]
fn notify_and_a_timed_wait_order_what_came_before() {
    let notified = || {
        beside(
            (Notify::new(), Cell::new(0)),
            |(done, cell)| (cell.set(1), done.notify()).1,
            |(done, cell)| {
                done.wait();
                cell.get()
            },
        )
    };
    assert_eq!(outcomes(&Builder::new(), notified), [1]);
    loom::model(|| {
        let set = |(done, changed): &(Mutex<bool>, Condvar)| {
            *done.lock().unwrap() = true;
            changed.notify_one();
        };
        beside(Default::default(), set, |(done, changed)| {
            let done = done.lock().unwrap();
            assert!(*done || !changed.wait_timeout(done, Duration::ZERO).unwrap().1.timed_out());
        });
    });
}

#[test]
fn a_future_is_polled_when_woken_and_perhaps_once_more() {
    let polls = || {
        let finish = |(done, waker): &(AtomicBool, AtomicWaker)| {
            done.store(true, Relaxed);
            waker.wake();
        };
        beside(Default::default(), finish, |(done, waker)| {
            let mut polls = 0;
            block_on(std::future::poll_fn(|context| {
                polls += 1;
                waker.register_by_ref(context.waker());
                if done.load(Relaxed) { Poll::Ready(polls) } else { Poll::Pending }
            }))
        })
    };
    assert_eq!(outcomes(&Builder::new(), polls), [1, 2, 3]);
}

#[test]
#[should_panic(expected = "inside `loom::model`")]
fn a_thread_cannot_start_outside_a_model() {
    thread::spawn(|| ());
}

#[test]
fn a_lazy_static_outlives_detached_threads_and_thread_local_destructors() {
    use std::sync::atomic::AtomicIsize;

    static ALIVE: AtomicIsize = AtomicIsize::new(0);
    struct Counted(Cell<u8>);
    impl Drop for Counted {
        fn drop(&mut self) {
            self.0.set(0);
            ALIVE.fetch_sub(1, SeqCst);
        }
    }
    struct Reader(&'static Counted);
    impl Drop for Reader {
        fn drop(&mut self) {
            thread::yield_now();
            assert_eq!((ALIVE.load(SeqCst), self.0.0.get()), (1, 7));
        }
    }
    loom::lazy_static! {
        static ref VALUE: Counted = (ALIVE.fetch_add(1, SeqCst), Counted(Cell::new(7))).1;
    }
    loom::thread_local!(static READER: Reader = Reader(&VALUE));

    loom::model(|| {
        let reader = Reader(&VALUE);
        READER.with(|_| ());
        thread::spawn(move || drop(reader));
    });
    assert_eq!(ALIVE.load(SeqCst), 0);
}

#[test]
fn a_failed_model_ends_though_a_destructor_would_run_for_hours() {
    struct Endless([Cell<u8>; 4]);
    impl Drop for Endless {
        fn drop(&mut self) {
            (0..1_u64 << 40).for_each(|round| _ = self.0[round as usize % 4].get());
        }
    }
    assert_fails_with("the cause", || {
        let _held = Endless([0; 4].map(Cell::new));
        panic!("the cause");
    });
}
