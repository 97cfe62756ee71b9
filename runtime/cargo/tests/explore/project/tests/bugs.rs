//! Bugs that a live run almost never meets, each beside its mended twin.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, fence};
use std::sync::{Arc, Condvar, Mutex, RwLock, mpsc};
use std::thread;
use std::time::Duration;

use explored::{both, pairs};

macro_rules! drop_beside_send {
    ($channel:expr) => {{
        let (sender, receiver) = $channel;
        let mut receiver = Box::pin(receiver);
        _ = receiver.as_mut().poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
        both(move || drop(sender.send(1)), move || drop(receiver));
    }};
}

pairs! {
    a_lost_update |buggy| {
        let count = AtomicU32::new(0);
        let add = || if buggy { count.store(count.load(SeqCst) + 1, SeqCst) } else { count.fetch_add(1, SeqCst); };
        both(add, add);
        assert_eq!(count.into_inner(), 2);
    }

    store_buffering |buggy| {
        let flags = [AtomicBool::new(false), AtomicBool::new(false)];
        let enter = |me: usize| {
            flags[me].store(true, if buggy { Release } else { SeqCst });
            !flags[1 - me].load(if buggy { Acquire } else { SeqCst })
        };
        assert_ne!(both(|| enter(0), || enter(1)), (true, true));
    }

    store_buffering_with_fences |buggy| {
        let flags = [AtomicBool::new(false), AtomicBool::new(false)];
        let enter = |me: usize| {
            flags[me].store(true, Release);
            fence(if buggy { Release } else { SeqCst });
            !flags[1 - me].load(Acquire)
        };
        assert_ne!(both(|| enter(0), || enter(1)), (true, true));
    }

    a_stale_message |buggy| {
        let (message, is_sent) = (AtomicU32::new(0), AtomicBool::new(false));
        let send = || {
            message.store(42, Relaxed);
            is_sent.store(true, if buggy { Relaxed } else { Release });
        };
        both(send, || {
            while !is_sent.load(Acquire) {}
            assert_eq!(message.load(Relaxed), 42);
        });
    }

    a_race_behind_a_lucky_lock_order |buggy| {
        static mut DATA: u32 = 0;
        let lock = Mutex::new(());
        let write_after = || {
            let guard = lock.lock().unwrap();
            let _guard = (!buggy).then_some(guard);
            unsafe { DATA = 2 };
        };
        both(write_after, || {
            let _guard = (!buggy).then(|| lock.lock());
            unsafe { DATA = 1 };
            buggy.then(|| drop(lock.lock()));
        });
    }

    opposite_lock_orders |buggy| {
        let locks = [Mutex::new(()), Mutex::new(())];
        let take = |first: usize| drop((locks[first].lock(), locks[1 - first].lock()));
        both(|| take(0), || take(buggy.into()));
    }

    opposite_orders_of_pthread_locks |buggy| {
        static mut LOCKS: [libc::pthread_mutex_t; 2] = [libc::PTHREAD_MUTEX_INITIALIZER; 2];
        let take = |first: usize| unsafe {
            _ = [first, 1 - first].map(|it| libc::pthread_mutex_lock(&raw mut LOCKS[it]));
            _ = [first, 1 - first].map(|it| libc::pthread_mutex_unlock(&raw mut LOCKS[it]));
        };
        both(|| take(0), || take(buggy.into()));
    }

    a_second_read_behind_a_writer |buggy| {
        let lock = RwLock::new(());
        both(|| drop(lock.write()), || drop((buggy.then(|| lock.read()), lock.read())));
    }

    a_second_read_in_parking_lot |buggy| {
        let lock = parking_lot::RwLock::new(());
        both(|| drop(lock.write()), || drop((lock.read(), if buggy { lock.read() } else { lock.read_recursive() })));
    }

    a_lost_wake_up |buggy| {
        let (is_set, lock, changed) = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
        let set = || {
            let _guard = (!buggy).then(|| lock.lock());
            is_set.store(true, SeqCst);
            changed.notify_one();
        };
        both(set, || drop(changed.wait_while(lock.lock().unwrap(), |()| !is_set.load(SeqCst))));
    }

    a_lost_wake_up_in_tokio |buggy| {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let shared = Arc::new((AtomicBool::new(false), tokio::sync::Notify::new()));
        let theirs = shared.clone();
        let waiter = runtime.spawn(async move {
            let early = (!buggy).then(|| theirs.1.notified());
            if !theirs.0.load(SeqCst) {
                early.unwrap_or_else(|| theirs.1.notified()).await;
            }
        });
        runtime.spawn(async move {
            shared.0.store(true, SeqCst);
            shared.1.notify_waiters();
        });
        runtime.block_on(waiter).unwrap();
    }

    a_drop_beside_a_send_in_oneshot |buggy| {
        if buggy { drop_beside_send!(oneshot::channel()) } else { drop_beside_send!(tokio::sync::oneshot::channel()) }
    }

    a_short_time_out |buggy| {
        let (sender, receiver) = mpsc::channel();
        let timeout = if buggy { Duration::from_millis(10) } else { Duration::from_secs(60) };
        both(|| _ = sender.send(()), || receiver.recv_timeout(timeout).unwrap());
    }

    a_weak_exchange_that_fails |buggy| {
        let word = AtomicU32::new(0);
        let exchange = if buggy { AtomicU32::compare_exchange_weak } else { AtomicU32::compare_exchange };
        both(|| (), || exchange(&word, 0, 1, SeqCst, SeqCst).unwrap());
    }

    a_spin_on_plain_memory |buggy| {
        static mut IS_SET: bool = false;
        let setter = thread::spawn(|| unsafe { IS_SET = true });
        let _unjoined = if buggy { Some(setter) } else { setter.join().ok().and(None) };
        while !black_box(unsafe { IS_SET }) {}
    }
}
