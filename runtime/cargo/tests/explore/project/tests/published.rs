//! Published races that a live run finds.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Waker};

use explored::{both, pairs};

macro_rules! write_then_read {
    ($spin:ident) => {{
        let (lock, is_written) = ($spin::RwLock::new(0), AtomicBool::new(false));
        both(|| (*lock.write() = 1, is_written.store(true, Relaxed)), || {
            while !is_written.load(Relaxed) {}
            assert_eq!(*lock.read(), 1);
        });
    }};
}

macro_rules! drop_then_send {
    ($channel:expr) => {{
        let ((sender, receiver), is_dropped) = ($channel, AtomicBool::new(false));
        let mut receiver = Box::pin(receiver);
        let drop_it = || {
            _ = receiver.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            _ = (drop(receiver), is_dropped.store(true, Relaxed));
        };
        both(drop_it, || {
            while !is_dropped.load(Relaxed) {}
            _ = sender.send(1);
        });
    }};
}

pairs! {
    a_drop_before_a_send_in_oneshot |buggy| {
        if buggy { drop_then_send!(oneshot::channel()) } else { drop_then_send!(tokio::sync::oneshot::channel()) }
    }

    the_reader_writer_lock_of_spin |buggy| {
        if buggy { write_then_read!(spin_racy) } else { write_then_read!(spin_mended) }
    }
}
