//! What is carried from one run or mode into another, or forgotten.

use std::mem;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use workmem::sync::{Mutex, RwLock};
use workmem::{Config, Shared, SharedArray, par, task, thread};

use crate::support::{Count, assert_clean, assert_deadlock, clean_everywhere};

fn once() -> Config {
    Config::new().schedules(1)
}

async fn pause() {
    let mut waits = true;
    std::future::poll_fn(|_| if mem::take(&mut waits) { Poll::Pending } else { Poll::Ready(()) })
        .await;
}

#[test]
fn variables_go_through_nested_runs_of_both_kinds() {
    let (text, cells) = (Shared::new(String::new()), SharedArray::new(70, 0u8));
    let touch = || {
        text.update(|text| text.push('x'));
        cells.set(69, cells.get(69) + 1);
    };
    let around = |inner: &dyn Fn()| (touch(), inner(), par(|p| p.fork(touch))).0;
    around(&|| {
        assert_clean(&workmem::check(|| {
            around(&|| {
                assert_clean(&once().explore(|| {
                    around(&|| assert_clean(&workmem::check(|| around(&|| ()))));
                }));
            });
        }));
    });
    assert_eq!((text.get().len(), cells.get(69)), (8, 8));
}

#[test]
fn an_exploration_in_another_is_a_panic_that_says_so() {
    let report = once().explore(|| _ = workmem::explore(|| ()));
    assert!(report.to_string().contains("cannot start inside another"), "{report}");
    assert_clean(&once().explore(|| ()));
}

#[test]
fn a_guard_is_dropped_after_its_run() {
    let (mutex, rw_lock) = (Mutex::new(1), RwLock::new(2));
    let guards = std::cell::Cell::new(None);
    let take = || guards.set(Some((mutex.lock().unwrap(), rw_lock.read().unwrap())));
    let give_back = || assert_eq!(guards.take().map(|(a, b)| *a + *b), Some(3));
    assert_clean(&once().explore(take));
    assert_clean(&workmem::check(give_back));
    assert_clean(&workmem::check(take));
    assert_clean(&once().explore(give_back));
    assert!(mutex.try_lock().is_ok() && rw_lock.try_write().is_ok());
}

#[test]
fn an_explored_thread_is_joined_after_its_exploration() {
    let handle = std::cell::Cell::new(None);
    assert_clean(&once().explore(|| handle.set(Some(thread::spawn(|| vec![7])))));
    assert_eq!(handle.take().unwrap().join().unwrap(), [7]);
}

#[test]
fn a_future_keeps_its_unexported_writes_from_mode_to_mode() {
    let (scalar, cells) = (Shared::new(0u64), SharedArray::new(3, String::new()));
    let work = async {
        for round in 0..3 {
            scalar.update(|n| *n += 1);
            cells.set(round, scalar.get().to_string());
            pause().await;
        }
    };
    let mut made = None;
    assert_clean(&workmem::check(|| made = Some(task::wrap_future(work))));
    let future = pin!(made.unwrap());
    let future = std::sync::Mutex::new(future);
    let poll = || future.lock().unwrap().as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(poll().is_pending());
    assert_clean(&once().explore(|| assert!(poll().is_pending())));
    std::thread::scope(|s| _ = s.spawn(|| assert!(poll().is_pending())));
    let Poll::Ready(done) = poll() else { panic!("it pauses three times") };
    done.take();
    assert_eq!([0, 1, 2].map(|at| cells.get(at)), ["1", "2", "3"]);
}

#[test]
fn a_future_that_began_live_lets_other_explored_threads_run() {
    let (scalar, spins, seen) = (Shared::new(0), Count::new(), Count::new());
    let work = async {
        scalar.get();
        pause().await;
        spins.add();
        (0..10_000).any(|_| scalar.get() + seen.get() > 0)
    };
    let future = std::sync::Mutex::new(Box::pin(task::wrap_future(work)));
    let poll = || future.lock().unwrap().as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(poll().is_pending());
    assert_clean(&once().explore(|| {
        par(|p| {
            p.fork(|| {
                while spins.get() == 0 {
                    thread::yield_now();
                }
                seen.add();
            });
            assert_eq!(poll().map(|done| done.take()), Poll::Ready(true));
        });
    }));
}

#[test]
fn forgetting_a_handle_does_not_end_a_scope_early() {
    clean_everywhere(|| {
        let ended = Count::new();
        thread::scope(|s| mem::forget(s.spawn(|| (thread::yield_now(), ended.add()))));
        assert_eq!(ended.get(), 1);
    });
}

#[test]
fn forgetting_a_guard_keeps_the_lock_wherever_it_moves() {
    let mutex = Mutex::new(vec![1]);
    assert_clean(&once().explore(|| mem::forget(mutex.lock())));
    let moved = Box::new(mutex);
    assert_deadlock(&once().explore(|| drop(moved.lock())));
    assert_eq!(moved.into_inner().unwrap(), [1]);
}
