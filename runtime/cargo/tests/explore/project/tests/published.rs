//! A published race that a live run finds.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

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

pairs! {
    the_reader_writer_lock_of_spin |buggy| {
        if buggy { write_then_read!(spin_racy) } else { write_then_read!(spin_mended) }
    }
}
