//! A call that only looks may miss a change that does not happen before it, as in std.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use std::sync::mpsc::TryRecvError::Disconnected;

use workmem::sync::atomic::{AtomicBool, fence};
use workmem::sync::{Arc, LazyLock, Mutex, Once, OnceLock, RwLock, mpsc};
use workmem::{Config, Finding, Strategy, thread};

use crate::verdict::Slot;

#[track_caller]
fn outcomes<T: Ord>(program: impl Fn() -> T) -> BTreeSet<T> {
    let seen = std::sync::Mutex::new(BTreeSet::new());
    let report = Config::new().strategy(Strategy::Exhaustive).explore(|| {
        let outcome = program();
        seen.lock().unwrap().insert(outcome);
    });
    assert!(report.is_clean() && report.is_exhaustive(), "{report}");
    seen.into_inner().unwrap()
}

/// One thread makes a `change` and sets a flag. Checks that another, which has seen the flag, may
/// or may not see the change if the flag is relaxed, and must see it otherwise.
#[track_caller]
fn assert_may_be_missed<P: Sync>(make: impl Fn() -> P, change: fn(&P), sees: fn(&P) -> bool) {
    let answers = |store: Ordering, load: Ordering| {
        let all = outcomes(|| {
            let (primitive, flag) = (make(), AtomicBool::new(false));
            thread::scope(|s| {
                s.spawn(|| (change(&primitive), flag.store(true, store)));
                flag.load(load).then(|| sees(&primitive))
            })
        });
        Vec::from_iter(all.into_iter().flatten())
    };
    assert_eq!(answers(Relaxed, Relaxed), [false, true]);
    assert_eq!(answers(Release, Acquire), [true]);
}

#[test]
fn a_count_may_be_stale() {
    let owners = || {
        let owner = Arc::new(());
        (Slot::new(owner.clone()), Slot::new(owner))
    };
    type Owners = (Slot<Arc<()>>, Slot<Arc<()>>);
    let sole_owner: [fn(&Owners) -> bool; 4] = [
        |(_, mine)| Arc::strong_count(&mine.take()) == 1,
        |(_, mine)| Arc::get_mut(&mut mine.take()).is_some(),
        |(_, mine)| Arc::try_unwrap(mine.take()).is_ok(),
        |(_, mine)| {
            let mine = mine.take();
            Arc::downgrade(&mine).strong_count() == 1
        },
    ];
    for sees in sole_owner {
        assert_may_be_missed(owners, |(theirs, _)| drop(theirs.take()), sees);
    }
    let with_weak = || {
        let owner = Arc::new(());
        (Slot::new(Arc::downgrade(&owner)), owner)
    };
    assert_may_be_missed(with_weak, |it| drop(it.0.take()), |it| Arc::weak_count(&it.1) == 0);
}

#[test]
fn a_count_that_has_been_seen_stays_seen() {
    let seen = outcomes(|| {
        let mine = Arc::new(());
        let theirs = mine.clone();
        thread::spawn(|| drop(theirs));
        (Arc::strong_count(&mine), Arc::try_unwrap(mine).is_ok())
    });
    assert_eq!(seen, BTreeSet::from([(1, true), (2, false), (2, true)]));
}

#[test]
fn an_initialization_may_be_missed() {
    assert_may_be_missed(Once::new, |once| once.call_once(|| ()), Once::is_completed);
    assert_may_be_missed(OnceLock::new, |it| it.set(1).unwrap(), |it| it.get().is_some());
    let lazy = || LazyLock::<u8>::new(|| 1);
    assert_may_be_missed(lazy, |it| _ = LazyLock::force(it), |it| LazyLock::get(it).is_some());
}

#[test]
fn an_unlock_or_poison_may_be_missed() {
    assert_may_be_missed(Mutex::<()>::default, |it| drop(it.lock()), |it| it.try_lock().is_ok());
    let lock = RwLock::<()>::default;
    assert_may_be_missed(lock, |it| drop(it.write()), |it| it.try_read().is_ok());
    assert_may_be_missed(lock, |it| drop(it.read()), |it| it.try_write().is_ok());
    let poison = |lock: &Mutex<()>| {
        _ = catch_unwind(AssertUnwindSafe(|| {
            let _guard = lock.lock();
            resume_unwind(Box::new(()))
        }));
    };
    assert_may_be_missed(Mutex::default, poison, Mutex::is_poisoned);
}

#[test]
fn a_message_a_hang_up_or_room_may_be_missed() {
    let channel = || {
        let (sender, receiver) = mpsc::channel::<()>();
        (Slot::new(sender), Slot::new(receiver))
    };
    let send_two = |(sender, _): &(Slot<mpsc::Sender<()>>, _)| {
        let sender = sender.take();
        (0..2).for_each(|_| _ = sender.send(()));
    };
    assert_may_be_missed(channel, send_two, |it| it.1.take().try_recv().is_ok());
    assert_may_be_missed(
        channel,
        |it| drop(it.0.take()),
        |it| it.1.take().try_recv() == Err(Disconnected),
    );
    let full = || {
        let (sender, receiver) = mpsc::sync_channel(1);
        sender.send(()).unwrap();
        (sender, std::sync::Mutex::new(receiver))
    };
    let receive = |(_, receiver): &(_, std::sync::Mutex<mpsc::Receiver<()>>)| {
        receiver.lock().unwrap().recv().unwrap();
    };
    assert_may_be_missed(full, receive, |it| it.0.try_send(()).is_ok());
}

/// Whether two threads can each miss what the other did first.
fn both_miss(one: impl FnOnce() -> bool + Send, two: impl FnOnce() -> bool) -> bool {
    thread::scope(|s| {
        let (one, two) = (s.spawn(one), two());
        !one.join().unwrap() && !two
    })
}

#[test]
fn channels_keep_to_the_seq_cst_order() {
    let between_channels = outcomes(|| {
        let ((to_one, at_one), (to_two, at_two)) = (mpsc::channel(), mpsc::channel());
        let side = |to: mpsc::Sender<()>, at: mpsc::Receiver<()>| {
            move || (_ = to.send(()), at.try_recv().is_ok()).1
        };
        both_miss(side(to_two, at_one), side(to_one, at_two))
    });
    let beside_an_atomic = outcomes(|| {
        let ((sender, receiver), flag) = (mpsc::channel(), AtomicBool::new(false));
        both_miss(
            || (sender.send(()), flag.load(SeqCst)).1,
            || (flag.store(true, SeqCst), receiver.try_recv().is_ok()).1,
        )
    });
    assert_eq!([between_channels, beside_an_atomic], [[false], [false]].map(BTreeSet::from));
}

#[test]
fn only_fences_make_an_unlock_and_a_flag_meet() {
    for has_fences in [false, true] {
        let seen = outcomes(|| {
            let (lock, flag) = (Mutex::new(()), AtomicBool::new(false));
            let pause = || has_fences.then(|| fence(SeqCst));
            both_miss(
                || (drop(lock.lock()), pause(), flag.load(SeqCst)).2,
                || (flag.store(true, SeqCst), pause(), lock.try_lock().is_ok()).2,
            )
        });
        assert_eq!(seen.contains(&true), !has_fences);
    }
}

#[test]
fn a_waiting_writer_keeps_a_second_read_out() {
    let read_twice = |lock: &RwLock<()>, between: &dyn Fn()| {
        thread::scope(|s| {
            let _first = lock.read();
            s.spawn(|| drop(lock.write()));
            between();
            drop(lock.read());
        });
    };
    let lock = RwLock::new(());
    let reports = [
        workmem::explore(|| read_twice(&lock, &|| ())),
        Config::new().strategy(Strategy::Exhaustive).explore(|| read_twice(&lock, &|| ())),
        Config::new().preemptions(1).explore(|| read_twice(&lock, &|| ())),
        workmem::check(|| read_twice(&lock, &|| while lock.try_read().is_ok() {})),
    ];
    for report in reports {
        assert!(matches!(report.findings(), [Finding::Deadlock(_)]), "{report}");
    }
}
