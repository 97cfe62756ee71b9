//! Work on real rayon and tokio pools.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use rayon::prelude::*;
use workmem::sync::Mutex;
use workmem::task::{self, Handoff, SyncPoint};
use workmem::{Shared, SharedArray};

use crate::verdict::{Clean, Racy, Slot, Verdict, edge, in_turn, verdict};

fn rayon_pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

/// Checks `program` on a tokio runtime with several workers.
fn on_tokio(program: impl AsyncFnOnce(Arc<Shared<u32>>)) -> Verdict {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(3).build().unwrap();
    verdict(|_| runtime.block_on(program(Arc::new(Shared::named("data", 0)))))
}

#[test]
fn a_handoff_orders_its_maker_before_its_taker() {
    type Mail<T> = std::sync::Mutex<Vec<Handoff<T>>>;
    fn post<T: Default>(mail: &Mail<T>) {
        mail.lock().unwrap().push(Handoff::new(T::default()));
    }
    assert_eq!(
        edge(Mail::<()>::default, post, |mail| mail.lock().unwrap().remove(0).take()),
        Clean
    );
    assert_eq!(edge(Mail::<()>::default, post, |mail| mail.lock().unwrap().clear()), Racy);
    assert_eq!(edge(Mail::<String>::default, post, |mail| mail.lock().unwrap().clear()), Clean);
}

#[test]
fn a_sync_point_orders_releases_before_acquires() {
    assert_eq!(edge(SyncPoint::new, SyncPoint::release, SyncPoint::acquire), Clean);
    assert_eq!(edge(SyncPoint::new, SyncPoint::release, SyncPoint::release), Racy);
    assert_eq!(edge(SyncPoint::new, SyncPoint::acquire, SyncPoint::acquire), Racy);
}

#[test]
fn a_mutex_that_a_task_locked_and_another_thread_unlocks_keeps_its_order() {
    let unlocked_by_a_stranger = verdict(|data| {
        let lock = Mutex::new(());
        in_turn(&[&|| _ = (data.set(1), lock.lock()), &|| {
            let mut guard = None;
            let _never_taken = task::wrap(|| guard = Some(lock.lock()))();
            drop(guard);
            drop(lock.lock());
            data.get();
        }]);
    });
    assert_eq!(unlocked_by_a_stranger, Clean);
}

#[test]
fn two_tasks_race_even_on_one_worker() {
    let pool = rayon_pool(1);
    let run = |takes_first: bool| {
        verdict(|data| {
            let first = pool.install(task::wrap(|| data.set(1)));
            takes_first.then(|| first.take());
            pool.install(task::wrap(|| data.set(2))).take();
        })
    };
    assert_eq!((run(true), run(false)), (Clean, Racy));
}

#[test]
fn a_task_is_forked_where_it_is_wrapped() {
    let run = |writes_after: bool| {
        verdict(|data| {
            data.set(1);
            let read = task::wrap(|| data.get());
            writes_after.then(|| data.set(2));
            assert_ne!(read().take(), 0);
        })
    };
    assert_eq!((run(false), run(true)), (Clean, Racy));
}

#[test]
fn nested_rayon_joins_race_only_where_halves_overlap() {
    fn fill(data: &SharedArray<usize>, from: usize, to: usize, overlap: usize) {
        if to - from <= 4 {
            return (from..data.len().min(to + overlap)).for_each(|at| data.set(at, at));
        }
        let half = |from, to| task::wrap(move || fill(data, from, to, overlap));
        let (left, right) = rayon::join(half(from, from.midpoint(to)), half(from.midpoint(to), to));
        left.take();
        right.take();
    }
    let pool = rayon_pool(3);
    let run = |overlap| {
        verdict(|_| {
            let data = SharedArray::named("data", 256, 0);
            pool.install(task::wrap(|| fill(&data, 0, 256, overlap))).take();
            assert!((0..256).all(|at| data.get(at) == at));
        })
    };
    assert_eq!((run(0), run(1)), (Clean, Racy));
}

#[test]
fn items_of_a_parallel_iterator_need_a_lock() {
    let run = |locks: bool| {
        verdict(|data| {
            let lock = workmem::sync::Mutex::new(());
            let add = || {
                let _guard = locks.then(|| lock.lock());
                data.update(|n| *n += 1);
            };
            let tasks: Vec<_> = (0..40).map(|_| task::wrap(add)).collect();
            let done: Vec<_> = tasks.into_par_iter().map(|task| task()).collect();
            done.into_iter().for_each(Handoff::take);
            assert!(!locks || data.get() == 40);
        })
    };
    assert_eq!((run(true), run(false)), (Clean, Racy));
}

#[test]
fn a_future_is_one_thread_wherever_it_is_polled_or_dropped() {
    struct Adds<'a>(&'a Shared<u32>);
    impl Drop for Adds<'_> {
        fn drop(&mut self) {
            self.0.update(|n| *n += 1);
        }
    }
    let seen = std::sync::Mutex::new(Vec::new());
    let verdict = verdict(|data| {
        let mut future = Box::pin(task::wrap_future(async {
            let _adds = Adds(data);
            std::future::poll_fn(|_| {
                data.update(|n| *n += 1);
                seen.lock().unwrap().push((data.get(), workmem::thread::current().id()));
                std::task::Poll::<()>::Pending
            })
            .await;
        }));
        for _ in 0..3 {
            let poll =
                || future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending();
            assert!(std::thread::scope(|s| s.spawn(poll).join().unwrap()));
        }
        let future = Slot::new(future);
        std::thread::scope(|s| s.spawn(|| drop(future.take())).join().unwrap());
    });
    let seen = seen.into_inner().unwrap();
    assert_eq!((verdict, &seen), (Clean, &[1, 2, 3].map(|n| (n, seen[0].1)).to_vec()));
}

#[test]
fn tokio_tasks_race_with_each_other_and_not_with_themselves() {
    let run = |tasks: usize| {
        on_tokio(async |data| {
            let count = |data: Arc<Shared<u32>>| async move {
                for _ in 0..100 {
                    data.update(|n| *n += 1);
                    tokio::task::yield_now().await;
                }
            };
            let spawn = |_| tokio::spawn(task::wrap_future(count(data.clone())));
            for task in (0..tasks).map(spawn).collect::<Vec<_>>() {
                task.await.unwrap().take();
            }
            assert!(tasks > 1 || data.get() == 100);
        })
    };
    assert_eq!((run(1), run(2)), (Clean, Racy));
}

#[test]
fn a_handoff_describes_a_tokio_channel() {
    let run = |takes: bool| {
        on_tokio(async |data| {
            let ((sender, receiver), theirs) = (tokio::sync::oneshot::channel(), data.clone());
            let write = task::wrap(move || (theirs.set(1), sender.send(Handoff::new(())).unwrap()));
            let writer = tokio::task::spawn_blocking(write);
            let message = receiver.await.unwrap();
            takes.then(|| message.take());
            data.get();
            writer.await.unwrap().take();
        })
    };
    assert_eq!((run(true), run(false)), (Clean, Racy));
}

#[workmem::test]
fn a_task_that_panics_gives_its_worker_back() {
    let me = workmem::thread::current().id();
    let closure = task::wrap::<_, ()>(|| panic!("lost"));
    let mut future = pin!(task::wrap_future(async { panic!("lost") }));
    let poll = || _ = future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    for work in [Box::new(|| closure().take()) as Box<dyn FnOnce()>, Box::new(poll)] {
        let payload = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&"lost"));
        assert_eq!(workmem::thread::current().id(), me);
    }
}
